package source

import (
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"
)

// A position is "KIND:STREAM:SEQ". The digit in KIND is the format's version.
const (
	liveKind    = "sp1"  // STREAM is random for each run
	journalKind = "spj1" // STREAM is the journal's ID
	// journalKinds begins every version of journalKind.
	journalKinds = "spj"
)

// stream is a row of records that are numbered from 1.
type stream struct {
	kind string
	id   [16]byte
}

func newLiveStream() stream {
	s := stream{kind: liveKind}
	_, _ = rand.Read(s.id[:]) // never fails
	return s
}

func (s stream) position(seq uint64) opencdc.Position {
	b := append(make([]byte, 0, 56), s.kind...)
	b = hex.AppendEncode(append(b, ':'), s.id[:])
	return strconv.AppendUint(append(b, ':'), seq, 10)
}

// parsePosition fails for a position that this version did not write.
func parsePosition(position opencdc.Position) (s stream, seq uint64, ok bool) {
	kind, rest, _ := strings.Cut(string(position), ":")
	id, number, _ := strings.Cut(rest, ":")
	if kind != liveKind && kind != journalKind || len(id) != hex.EncodedLen(len(s.id)) {
		return stream{}, 0, false
	}
	_, idErr := hex.Decode(s.id[:], []byte(id))
	seq, seqErr := strconv.ParseUint(number, 10, 64)
	s.kind = kind
	return s, seq, idErr == nil && seqErr == nil
}
