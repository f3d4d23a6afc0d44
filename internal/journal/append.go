package journal

import (
	"context"
	"errors"
	"fmt"
)

// Append gives entries, of at most 32 MiB each, the next sequence numbers, and
// returns once they are synced. The first entry of a journal is number 1.
//
// Append waits until the entries' bytes fit in the free room or nothing is left
// to release. If ctx ends while it waits, nothing is written. Once a write has
// failed, so does every Append until the journal is opened again; Read and
// Release keep working.
func (j *Journal) Append(ctx context.Context, entries [][]byte) error {
	if len(entries) == 0 {
		return nil
	}
	var size int64
	for _, entry := range entries {
		if len(entry) > maxEntrySize {
			return fmt.Errorf("an entry of %d bytes is over the journal's limit of %d; send smaller messages", len(entry), maxEntrySize)
		}
		size += int64(len(entry))
	}
	if _, err := j.waitRoom(ctx, size); err != nil {
		return err
	}
	return j.write(entries, size+int64(len(entries))*recordOverhead)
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

// roomLocked counts released segments as free: write deletes them if need be.
func (j *Journal) roomLocked() int64 {
	room := j.maxSize
	for _, s := range j.segments {
		if s.last > j.released && !s.empty() {
			room -= s.size
		}
	}
	return room
}

// write puts the whole batch, size bytes on disk, in one segment, so that one
// sync covers it.
func (j *Journal) write(entries [][]byte, size int64) error {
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
		err = j.file.Sync()
	}
	if err != nil {
		return j.fail(errors.Join(err, cutSegment(j.file, active.size)))
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	j.activeLocked().last += uint64(len(entries))
	j.activeLocked().size += size
	j.changed.Broadcast()
	return nil
}

// rotate makes next the active segment, and deletes the one before if it is
// released. The caller holds writeMu.
func (j *Journal) rotate(next segment) error {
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
