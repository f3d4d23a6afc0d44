package source

import (
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
)

// A position is "KIND:ID:NUMBER". The digit in KIND is the format's version.
const (
	liveKind    = "sp1"
	journalKind = "spj1" // ID is the journal's
	// journalKinds begins every version of journalKind.
	journalKinds = "spj"
)

// The ID of a live stream is the only thing that a source without a journal can store.
// It begins with the source's backchannel.Name, which each run takes over from the stored
// position. Up to runEnd it is random for each run. Three zeros follow, which tell it from
// the wholly random ID of an earlier release, and then the result of relay.knownJournals.
const runEnd, journalsAt = 12, 15

// stream is a row of records that are numbered from 1.
type stream struct {
	kind string
	id   [16]byte
}

// newLiveStream returns a stream for the run after the stored position, and the journals that this has noted.
func newLiveStream(stored opencdc.Position) (s stream, journals byte) {
	s.kind = liveKind
	_, _ = rand.Read(s.id[:runEnd]) // never fails
	switch last, _, ok := parsePosition(stored); {
	case ok && last.kind == journalKind:
		journals = unknownJournals // that journal has the number, and may be gone
		copy(s.id[:], last.id[:len(backchannel.Name{})])
	case ok && [3]byte(last.id[runEnd:]) == [3]byte{}:
		journals = last.id[journalsAt]
		copy(s.id[:], last.id[:len(backchannel.Name{})])
	}
	return s, journals
}

func (s stream) name() backchannel.Name { return backchannel.Name(s.id[:]) }

// noting returns s with a number of journals in its ID, if it is live.
func (s stream) noting(journals byte) stream {
	if s.kind == liveKind {
		s.id[journalsAt] = journals
	}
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
