package journal

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/matryer/is"
)

const recordSize = 20 + recordOverhead // in threeSegments

// refused checks that Open fails with want, mentions detail and changes nothing.
func refused(t *testing.T, dir string, want error, detail string) {
	t.Helper()
	before := snapshot(t, dir)
	j, err := Open(dir, Options{MaxSize: tinySize})
	if err == nil {
		j.Close()
	}
	if !errors.Is(err, want) || !strings.Contains(err.Error(), detail) {
		t.Fatalf("got %v, want %q with %q", err, want, detail)
	}
	is.New(t).Equal(snapshot(t, dir), before)
}

// recovers checks that Open logs a tear, keeps entries 1 to last, and carries on.
func recovers(t *testing.T, stored files, last uint64) {
	t.Helper()
	is := is.New(t)
	is.Helper()
	dir := stored.write(t)
	j, log := openLogged(t, dir, smallSize)
	is.True(strings.Contains(log.String(), "torn tail"))
	is.NoErr(j.Append(ended, numbered(last+1, last+1, 20)))
	is.NoErr(j.Close())

	j, log = openLogged(t, dir, smallSize)
	is.Equal(log.String(), "")
	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, last+1, 20))
	is.NoErr(j.Close())
}

func (f files) with(first uint64, data string) files {
	f = maps.Clone(f)
	f[segmentName(first)] = data
	return f
}

func zeros(n int) string { return string(make([]byte, n)) }

func TestLastEntryCutAtEveryByte(t *testing.T) {
	stored := threeSegments(t)
	data := stored[segmentName(5)]
	for cut := len(data) - recordSize + 1; cut < len(data); cut++ {
		recovers(t, stored.with(5, data[:cut]), 5)
		recovers(t, stored.with(5, data[:cut]+zeros(len(data)-cut)), 5)
	}
}

func TestZeroFilledTail(t *testing.T) {
	stored := threeSegments(t)
	for _, n := range []int{1, prefixSize, recordOverhead, 10_000} {
		recovers(t, stored.with(5, stored[segmentName(5)]+zeros(n)), 6)
	}
}

func TestHalfCreatedSegment(t *testing.T) {
	stored := threeSegments(t)
	header := stored[segmentName(5)][:headerSize]
	for cut := range headerSize {
		recovers(t, stored.with(5, header[:cut]), 4)
	}
	recovers(t, stored.with(5, zeros(headerSize)), 4)
	recovers(t, files{segmentName(1): header[:10]}, 0)
}

func TestBitFlipAtEveryByte(t *testing.T) {
	stored := threeSegments(t)
	for name, data := range stored {
		for offset := range len(data) {
			flipped := maps.Clone(stored)
			flipped[name] = flip(data, offset, byte(offset%8))
			want, detail := ErrDamaged, name+" at offset 0:"
			switch {
			case offset >= versionOffset && offset < idOffset:
				want, detail = ErrVersion, name
			case offset >= headerSize:
				detail = fmt.Sprintf("%s at offset %d:", name, offset-(offset-headerSize)%recordSize)
			}
			refused(t, flipped.write(t), want, detail)
		}
	}
}

func TestDamage(t *testing.T) {
	stored := threeSegments(t)
	middle, last := stored[segmentName(3)], stored[segmentName(5)]
	header, record5, record6 := last[:headerSize], last[headerSize:][:recordSize], last[headerSize+recordSize:]
	missing := maps.Clone(stored)
	delete(missing, segmentName(3))

	for name, tc := range map[string]struct {
		files  files
		detail string
	}{
		"missing segment":             {missing, "entry 3 is next"},
		"middle segment torn":         {stored.with(3, middle[:len(middle)-1]), "ends early"},
		"middle segment lost a tail":  {stored.with(3, middle[:len(middle)-recordSize]), "entry 4 is next"},
		"middle segment emptied":      {stored.with(3, ""), "ends early"},
		"segment of another journal":  {stored.with(5, threeSegments(t)[segmentName(5)]), "another journal"},
		"renamed segment":             {stored.with(7, last), "file name"},
		"swapped records":             {stored.with(5, header+record6+record5), "entry 5"},
		"zeros before an entry":       {stored.with(5, header+zeros(recordSize)+record6), "entry 5"},
		"half-created after a gap":    {stored.with(9, ""), "entry 7 is next"},
		"half-created and alone":      {files{segmentName(5): ""}, "ends early"},
		"damage before a torn tail":   {stored.with(5, flip(last, headerSize, 0)[:len(last)-1]), "entry 5"},
		"foreign file in its place":   {stored.with(7, strings.Repeat("text", 20)), "not a segment"},
		"short foreign file in place": {stored.with(7, "text"), "not a segment"},
	} {
		t.Run(name, func(t *testing.T) { refused(t, tc.files.write(t), ErrDamaged, tc.detail) })
	}
}

func TestUnknownVersion(t *testing.T) {
	// Shorter than a version 1 header, yet not to be taken for half of one.
	stored := threeSegments(t).with(7, magic+"\x00\x00\x00\x02")
	refused(t, stored.write(t), ErrVersion, "has version 2")
}

func TestOpenFinishesTheReuseOfASegment(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j := open(t, dir, smallSize)
	is.NoErr(j.Append(ended, numbered(1, 3, 20)))
	is.NoErr(j.Close())
	old, renumbered := snapshot(t, dir)[segmentName(1)], string(encodeHeader(j.ID(), 4))
	for _, atCrash := range []string{old, old[:headerSize], renumbered} {
		dir := files{segmentName(4) + reusedSuffix: atCrash}.write(t)
		is.Equal(open(t, dir, smallSize).Last(), uint64(3))
		is.Equal(snapshot(t, dir), files{segmentName(4): renumbered})
	}
}
