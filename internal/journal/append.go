package journal

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Append gives entries, of at most 32 MiB each, the next sequence numbers, and
// returns once they are written and, unless there is a SyncInterval, synced. The
// first entry of a journal is number 1.
//
// Append waits until the entries' bytes fit in the free room or nothing is left
// to release, and then for as long as the disk is full. If ctx ends during the
// latter wait, the first entries may be written. Once a write has failed for
// another cause, so does every Append until the journal is opened again; Read
// and Release keep working.
func (j *Journal) Append(ctx context.Context, entries [][]byte) error {
	size, err := totalSize(entries)
	if err != nil || len(entries) == 0 {
		return err
	}
	if _, err := j.waitRoom(ctx, size); err != nil {
		return err
	}
	return j.writeAll(ctx, entries)
}

func totalSize(entries [][]byte) (size int64, err error) {
	for _, entry := range entries {
		if err := CheckSize(len(entry)); err != nil {
			return 0, err
		}
		size += int64(len(entry))
	}
	return size, nil
}

// CheckSize returns the error that Append has for an entry of size bytes.
func CheckSize(size int) error {
	if size > maxEntrySize {
		return fmt.Errorf("an entry of %d bytes is over the journal's limit of %d; send smaller messages", size, maxEntrySize)
	}
	return nil
}

func (j *Journal) writeAll(ctx context.Context, entries [][]byte) error {
	for len(entries) > 0 {
		n, err := j.Write(ctx, entries)
		if err != nil {
			return err
		}
		entries = entries[n:]
	}
	return nil
}

// Write is Append for a caller that minds WaitRoom itself. It returns how many
// entries it has written, which is fewer than all if the disk is nearly full.
// It waits, and heeds ctx, only while the disk has no space for the first.
func (j *Journal) Write(ctx context.Context, entries [][]byte) (int, error) {
	if _, err := totalSize(entries); err != nil || len(entries) == 0 {
		return 0, err
	}
	defer j.noteDiskRefused(false)
	for {
		j.measureDisk()
		released := j.Released()
		n, err := j.writeSome(entries)
		if !errors.Is(err, ErrDiskFull) {
			return n, err
		}
		j.noteDiskRefused(true)
		if waitErr := j.waitForSpace(ctx, func() bool { return j.released > released }); waitErr != nil {
			return 0, fmt.Errorf("%w: %w", err, waitErr)
		}
	}
}

// writeSome writes as many of the first entries as the disk takes, to within half.
func (j *Journal) writeSome(entries [][]byte) (int, error) {
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	n, err := len(entries), j.writeBatch(entries)
	if errors.Is(err, ErrDiskFull) {
		if err := j.reclaim(0); err != nil {
			return 0, err
		}
		for err = j.writeBatch(entries); errors.Is(err, ErrDiskFull) && n > 1; err = j.writeBatch(entries[:n]) {
			n /= 2
		}
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

// writeBatch writes all entries or none. They go in one segment, so that one
// sync covers them. The caller holds writeMu.
func (j *Journal) writeBatch(entries [][]byte) error {
	size := int64(len(entries)) * recordOverhead
	for _, entry := range entries {
		size += int64(len(entry))
	}
	active, err := j.active()
	if err != nil {
		return err
	}
	if j.failure != nil {
		return j.failure
	}
	if !active.empty() && active.size+size > j.segmentSize() {
		active = emptySegment(active.last + 1)
		if err := j.rotate(active); err != nil {
			return err
		}
	}

	if err = writeRecords(j.writer, active.last+1, entries); err == nil {
		err = j.syncInTime()
	}
	if err != nil {
		j.writer.Reset(j.file)
		if cutErr := cutSegment(j.file, active.size); cutErr != nil {
			return j.fail(errors.Join(err, cutErr))
		}
		return j.failUnlessDiskFull(err)
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	j.noteArrivalLocked(active.last+1, time.Now())
	j.activeLocked().last += uint64(len(entries))
	j.activeLocked().size += size
	j.changed.Broadcast()
	return nil
}

// syncInTime follows a write. The caller holds writeMu.
func (j *Journal) syncInTime() error {
	if j.syncInterval == 0 {
		return j.file.Sync()
	}
	if j.syncDue == nil {
		j.syncDue = time.AfterFunc(j.syncInterval, func() { _ = j.Sync() }) // the next write reports a failure
	}
	return nil
}

// Sync syncs what is waiting for the SyncInterval to pass.
func (j *Journal) Sync() error {
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	return j.sync()
}

// sync is Sync for a caller that holds writeMu.
func (j *Journal) sync() error {
	if j.syncDue == nil {
		return nil
	}
	j.syncDue.Stop()
	j.syncDue = nil
	if err := j.file.Sync(); err != nil {
		return j.fail(err)
	}
	return nil
}

// rotate makes next the active segment, and deletes the one before if it is
// released. The caller holds writeMu.
func (j *Journal) rotate(next segment) error {
	if err := j.sync(); err != nil {
		return err
	}
	file, err := createSegment(j.dir, j.id, next.first)
	if err != nil {
		return j.failUnlessDiskFull(err)
	}
	j.file.Close() // It is synced, so Close has nothing to report.
	j.file = file
	j.writer.Reset(file)

	j.mu.Lock()
	j.segments = append(j.segments, next)
	j.mu.Unlock()
	return j.deleteReleased()
}

// fail stops all further writes: after a failed sync, one that succeeds says
// nothing about the pages before it. The caller holds writeMu.
func (j *Journal) fail(cause error) error {
	j.failure = fmt.Errorf("write journal: %w; earlier entries are safe: "+
		"free space on the disk, or repair it, and start the connector again", cause)
	return j.failure
}

// failUnlessDiskFull is fail for a write that has been undone.
func (j *Journal) failUnlessDiskFull(cause error) error {
	if outOfSpace(cause) {
		return fmt.Errorf("%w: %w", ErrDiskFull, cause)
	}
	return j.fail(cause)
}
