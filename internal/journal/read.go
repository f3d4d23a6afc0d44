package journal

import (
	"bufio"
	"context"
	"fmt"
	"sort"
)

// Read returns the next entries that are not released, and the sequence
// number of the first. It returns at least one, and beyond that keeps within
// maxEntries and maxBytes. It waits, and heeds ctx, only while there is none.
// The caller owns the entries.
func (j *Journal) Read(ctx context.Context, maxEntries, maxBytes int) (first uint64, entries [][]byte, err error) {
	// Release may take the entries away between the two steps.
	for len(entries) == 0 {
		if err := j.waitUnread(ctx); err != nil {
			return 0, nil, err
		}
		first, entries, err = j.readAvailable(maxEntries, maxBytes)
		// After some entries, an error is left for the next call to meet.
		if err != nil && len(entries) == 0 {
			return 0, nil, err
		}
	}
	return first, entries, nil
}

// Reread returns an entry that is not released, whether or not Read has passed
// it. It has to scan the entry's segment, except when going forward from its
// last call.
func (j *Journal) Reread(seq uint64) ([]byte, error) {
	j.readMu.Lock()
	defer j.readMu.Unlock()
	s, ok := j.unreleasedSegment(seq)
	if !ok {
		return nil, fmt.Errorf("entry %d is not in the journal", seq)
	}
	if j.rereader.reader == nil {
		j.rereader.reader = bufio.NewReaderSize(nil, bufferSize)
	} else if j.rereader.seq > seq {
		j.rereader.close()
	}
	var b batch
	s.last = seq
	if err := j.rereader.read(j.dir, s, seq, &b); err != nil {
		return nil, err
	}
	return b.entries[0], nil
}

func (j *Journal) waitUnread(ctx context.Context) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.waitLocked(ctx, func() bool { return j.activeLocked().last > max(j.delivered, j.released) })
}

func (j *Journal) readAvailable(maxEntries, maxBytes int) (first uint64, entries [][]byte, err error) {
	j.readMu.Lock()
	defer j.readMu.Unlock()

	j.mu.Lock()
	first = max(j.delivered, j.released) + 1
	j.mu.Unlock()

	b := batch{maxEntries: maxEntries, maxBytes: maxBytes}
	for next := first; err == nil && !b.full; next = first + uint64(len(b.entries)) {
		s, ok := j.unreleasedSegment(next)
		if !ok {
			break
		}
		err = j.cursor.read(j.dir, s, next, &b)
	}

	j.mu.Lock()
	j.delivered = first - 1 + uint64(len(b.entries))
	j.mu.Unlock()
	return first, b.entries, err
}

// unreleasedSegment returns the segment with entry seq if that may be read. The
// file is not deleted while the caller holds readMu.
func (j *Journal) unreleasedSegment(seq uint64) (segment, bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed || seq <= j.released || seq > j.activeLocked().last {
		return segment{}, false
	}
	return j.segments[sort.Search(len(j.segments), func(i int) bool { return j.segments[i].last >= seq })], true
}

// maxSharedBlock bounds the memory that one small entry can keep alive.
const maxSharedBlock = 16 << 10

// A batch collects the entries of one Read.
type batch struct {
	maxEntries, maxBytes int

	entries [][]byte
	bytes   int
	full    bool
	free    []byte // see allocate
}

func (b *batch) fits(length int) bool {
	return len(b.entries) == 0 || len(b.entries) < b.maxEntries && b.bytes+length <= b.maxBytes
}

// allocate returns the memory for an entry. The small entries of a long batch share blocks, to save allocations.
func (b *batch) allocate(length int) (entry []byte) {
	if length > len(b.free) || b.free == nil { // an empty entry is not nil
		b.free = make([]byte, max(length, min(b.bytes, maxSharedBlock)))
	}
	entry, b.free = b.free[:length:length], b.free[length:]
	return entry
}

func (b *batch) add(entry []byte) {
	b.entries = append(b.entries, entry)
	b.bytes += len(entry)
}
