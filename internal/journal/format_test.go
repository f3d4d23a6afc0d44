package journal

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/matryer/is"
)

// testdata/v1 is never regenerated: it stands for the journals users have.
const goldenDir = "testdata/v1"

var goldenID = [16]byte([]byte("0123456789abcdef"))

func TestVersion1Opens(t *testing.T) {
	is := is.New(t)
	j, log := openLogged(t, snapshot(t, goldenDir).write(t), smallSize)
	is.Equal(log.String(), "")
	is.Equal(j.ID(), goldenID)
	first, entries := drain(t, j)
	is.Equal(first, uint64(7))
	is.Equal(entries, [][]byte{[]byte("seven"), {}, {0, 0xff, 0}, []byte("ten")})
}

// FuzzSurveySegment checks that the part of a file taken as intact is exactly
// what the writer makes of the entries in it, and that the rest is accounted for.
func FuzzSurveySegment(f *testing.F) {
	const first = 7
	golden := snapshot(f, goldenDir)[segmentName(first)]
	for _, seed := range []string{golden, golden[:len(golden)-1], golden + zeros(20), golden[:20], ""} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		is := is.New(t)
		reader := bufio.NewReaderSize(nil, headerSize)
		found, err := surveySegment(reader, io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), "", first)
		if err != nil {
			is.True(errors.Is(err, ErrDamaged) || errors.Is(err, ErrVersion))
			return
		}
		is.Equal(found.size+found.excess, int64(len(data)))
		if found.halfCreated() {
			is.True(len(data) < headerSize || strings.Trim(string(data), "\x00") == "")
			return
		}
		is.Equal(found.tear != nil, found.excess > 0)

		reader.Reset(bytes.NewReader(data))
		s := scanner{reader: reader, seq: first}
		_, err = s.header()
		is.NoErr(err)
		var entries [][]byte
		for s.seq <= found.last {
			p, err := s.peek()
			is.NoErr(err)
			entry := make([]byte, p.length)
			is.NoErr(s.consume(p, entry))
			entries = append(entries, entry)
		}
		rewritten := bytes.NewBuffer(encodeHeader(found.id, first))
		is.NoErr(writeRecords(bufio.NewWriter(rewritten), first, entries))
		is.True(bytes.Equal(rewritten.Bytes(), data[:found.size]))
	})
}
