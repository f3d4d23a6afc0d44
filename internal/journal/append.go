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
// to release. If ctx ends while it waits, nothing is written. Once a write has
// failed, so does every Append until the journal is opened again; Read and
// Release keep working.
func (j *Journal) Append(ctx context.Context, entries [][]byte) error {
	size, err := totalSize(entries)
	if err != nil || len(entries) == 0 {
		return err
	}
	if _, err := j.waitRoom(ctx, size); err != nil {
		return err
	}
	return j.Write(entries)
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

// WaitRoom waits until the journal is below MaxSize and returns the free bytes.
// The next Append does not wait if its entries add up to no more than that, so
// their framing, 13 bytes each, may take the journal past MaxSize.
func (j *Journal) WaitRoom(ctx context.Context) (int64, error) {
	return j.waitRoom(ctx, 1)
}

func (j *Journal) waitRoom(ctx context.Context, size int64) (int64, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	// Whatever its size, a batch needs some room and at most all of it.
	if err := j.waitLocked(ctx, func() bool { return j.roomLocked() >= min(max(size, 1), j.maxSize) }); err != nil {
		return 0, err
	}
	return j.roomLocked(), nil
}

// roomLocked counts released segments as free: Write deletes them if need be.
func (j *Journal) roomLocked() int64 {
	room := j.maxSize
	for _, s := range j.segments {
		if s.last > j.released && !s.empty() {
			room -= s.size
		}
	}
	return room
}

// Write is Append that does not wait for room, for a caller that minds WaitRoom
// itself. The whole batch goes in one segment, so that one sync covers it.
func (j *Journal) Write(entries [][]byte) error {
	size, err := totalSize(entries)
	if err != nil || len(entries) == 0 {
		return err
	}
	size += int64(len(entries)) * recordOverhead
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	active, err := j.active()
	if err != nil {
		return err
	}
	if j.failure != nil {
		return j.failure
	}
	if !active.empty() && active.size+size > j.segmentSize {
		active = emptySegment(active.last + 1)
		if err := j.rotate(active); err != nil {
			return err
		}
	}

	if err = writeRecords(j.writer, active.last+1, entries); err == nil {
		err = j.syncInTime()
	}
	if err != nil {
		return j.fail(errors.Join(err, cutSegment(j.file, active.size)))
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
		return j.fail(err)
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
