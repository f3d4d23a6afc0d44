package journal

import (
	"context"
	"errors"
	"fmt"
)

// Resume releases the entries up to and including after, so that Read starts
// with the next one, or with the oldest entry kept if that is later. It returns
// ErrBeyondEnd, and changes nothing, if the journal never held that entry.
//
// With a SyncInterval that is no fault: a power failure may have taken entries
// that were already read. Their numbers are then skipped, so that a position
// never comes to mean another entry.
func (j *Journal) Resume(after uint64) error {
	if last := j.Last(); j.syncInterval > 0 && after > last && after-last <= maxUnsynced {
		return j.skip(after - last)
	}
	return j.Release(after)
}

// maxUnsynced is the most entries that a segment, and so a power failure, can take.
const maxUnsynced = maxSegmentSize / recordOverhead

// skip uses up n numbers, and leaves the journal empty.
func (j *Journal) skip(n uint64) error {
	// Nothing is being released yet, so a full disk is not worth waiting for.
	now, cancel := context.WithCancel(context.Background())
	cancel()
	if err := j.writeAll(now, make([][]byte, n)); err != nil {
		return err
	}
	if err := j.Release(j.Last()); err != nil {
		return err
	}
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	return j.reclaim(0)
}

// Release gives up the entries up to and including through; a number that is
// already released is ignored. Only whole segments are deleted, so unless the
// journal is a sender's, released entries that share one with others are there
// again after the next Open, until Resume skips them.
func (j *Journal) Release(through uint64) error {
	freed, err := j.markReleased(through)
	if err == nil {
		err = j.mark.advance(through)
	}
	if !freed || err != nil {
		return err
	}
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	if _, err := j.active(); err != nil {
		return err
	}
	// A reader that keeps up releases the active segment after every batch,
	// too often to replace it each time.
	return j.reclaim(j.segmentSize())
}

// WaitEmpty waits until every entry is released.
func (j *Journal) WaitEmpty(ctx context.Context) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.waitLocked(ctx, func() bool { return j.released == j.activeLocked().last })
}

// Released returns the number through which all entries are released.
func (j *Journal) Released() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.released
}

// markReleased reports whether there is now a segment to delete.
func (j *Journal) markReleased(through uint64) (freed bool, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch last := j.activeLocked().last; {
	case j.closed:
		return false, ErrClosed
	case through <= j.released:
		return false, nil
	case through > last:
		return false, fmt.Errorf("%w: it names entry %d and %s ends at entry %d; nothing was changed: "+
			"restore the newest copy of the directory, or reset the position", ErrBeyondEnd, through, j.dir, last)
	}
	j.released = through
	j.forgetArrivalsLocked()
	oldest := j.segments[0]
	if through < oldest.last {
		return false, nil
	}
	j.changed.Broadcast()
	return len(j.segments) > 1 || oldest.size >= j.segmentSizeLocked(), nil
}

// reclaim deletes the released segments. That includes the active one if it has
// reached minSize, once an empty successor carries on its ID and numbering. The
// caller holds writeMu.
func (j *Journal) reclaim(minSize int64) error {
	j.mu.Lock()
	active, released := *j.activeLocked(), j.released
	j.mu.Unlock()
	// On a full disk this makes the space for the successor.
	if err := j.deleteReleased(); err != nil {
		return err
	}
	// After a failure the file may hold more than active says, which would
	// overlap a successor.
	writable := j.failure == nil
	if !writable || active.empty() || active.last > released || active.size < minSize {
		return nil
	}
	next := emptySegment(active.last + 1)
	if err := j.rotate(next); !errors.Is(err, ErrDiskFull) {
		return err
	}
	return j.reuseActive(active, next)
}

// deleteReleased deletes released segments other than the active one, oldest
// first. The caller holds writeMu.
func (j *Journal) deleteReleased() error {
	for {
		j.mu.Lock()
		oldest := j.segments[0]
		deletable := len(j.segments) > 1 && oldest.last <= j.released
		j.mu.Unlock()
		if !deletable {
			return nil
		}

		j.closeCursors(oldest.first)
		if err := removeSegment(j.dir, oldest.first); err != nil {
			return fmt.Errorf("delete released journal segment: %w", err)
		}

		j.mu.Lock()
		j.segments = j.segments[1:]
		j.mu.Unlock()
	}
}

// closeCursors lets go of a segment, since an open file keeps its space, and on Windows its name.
func (j *Journal) closeCursors(first uint64) {
	j.readMu.Lock()
	defer j.readMu.Unlock()
	for _, c := range []*cursor{&j.cursor, &j.rereader} {
		if c.first == first {
			c.close()
		}
	}
}
