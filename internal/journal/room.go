package journal

import (
	"context"
	"math"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

const (
	// stopReserve is how far a stop may take a journal past its limit, to keep what is already under way.
	stopReserve = 64 << 20
	// minLimit lets writes find out for themselves when a disk reports little or no space.
	minLimit = 64 << 10
	// diskInterval is how often the disk's free space is measured, since other programs change it too.
	diskInterval = 500 * time.Millisecond
	warnInterval = time.Minute
)

// disk is what a journal knows of its file system.
type disk struct {
	// space is what the journal's files take plus what is free, so their own growth does not change it.
	space            int64
	measured, warned time.Time
	// refused is set while a write waits because the disk did not take it.
	refused bool
}

// OpenWhenRoom is Open that waits while the disk has no space for the journal's
// first files, until ctx ends or giveUp reports true.
func OpenWhenRoom(ctx context.Context, dir string, opts Options, giveUp func() bool) (*Journal, error) {
	for warned := false; ; warned = true {
		j, err := Open(dir, opts)
		if !outOfSpace(err) || giveUp() {
			return j, err
		}
		if !warned && opts.Logger != nil {
			opts.Logger.Warn("the journal cannot be opened, because its disk is short of space; the pipeline starts when space is freed", "dir", dir)
		}
		if !cond.Sleep(ctx, diskInterval) {
			return nil, err
		}
	}
}

// UseReserve raises the limit for a stop, or lowers it again.
func (j *Journal) UseReserve(use bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.stopping = use
	j.changed.Broadcast()
}

// limitLocked returns the size at which the journal is full, and whether the
// disk is the reason. The reserve stays free on the disk, or half of a small one.
func (j *Journal) limitLocked() (limit int64, byDisk bool) {
	allowed, possible := j.maxSize, max(j.disk.space-stopReserve, j.disk.space/2)
	if j.stopping {
		allowed, possible = min(j.maxSize, math.MaxInt64-stopReserve)+stopReserve, j.disk.space
	}
	possible = max(possible, minLimit)
	return min(allowed, possible), possible < allowed
}

// usedLocked counts released segments as free: Write deletes them if need be.
func (j *Journal) usedLocked() (used int64) {
	for _, s := range j.segments {
		if s.last > j.released && !s.empty() {
			used += s.size
		}
	}
	return used
}

func (j *Journal) segmentSize() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.segmentSizeLocked()
}

func (j *Journal) segmentSizeLocked() int64 {
	limit, _ := j.limitLocked()
	return min(min(limit, j.maxSize)/segmentsPerJournal, maxSegmentSize)
}

// WaitRoom waits until the journal is below its limit and returns the free bytes.
// Entries that add up to no more than that fit, so their framing, 13 bytes each,
// may take the journal past the limit.
func (j *Journal) WaitRoom(ctx context.Context) (int64, error) {
	return j.waitRoom(ctx, 1)
}

func (j *Journal) waitRoom(ctx context.Context, size int64) (room int64, err error) {
	fits := func() bool {
		limit, _ := j.limitLocked()
		room = limit - j.usedLocked()
		// Whatever its size, a batch needs some room and at most all of it.
		return room >= min(max(size, 1), limit)
	}
	for err == nil {
		j.measureDisk()
		j.mu.Lock()
		found := fits() && !j.closed
		j.mu.Unlock()
		if found {
			return room, nil
		}
		err = j.waitForSpace(ctx, fits)
	}
	return 0, err
}

// waitForSpace waits until ready, which is called with mu held, reports true, or
// until it is time to look at the disk again.
func (j *Journal) waitForSpace(ctx context.Context, ready func() bool) error {
	j.warnOfDisk()
	interval, cancel := context.WithTimeout(ctx, diskInterval)
	defer cancel()
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.waitLocked(interval, ready); err != nil && (j.closed || ctx.Err() != nil) {
		return err
	}
	return nil
}

func (j *Journal) warnOfDisk() {
	j.mu.Lock()
	limit, byDisk := j.limitLocked()
	due := (byDisk || j.disk.refused) && time.Since(j.disk.warned) >= warnInterval
	if due {
		j.disk.warned = time.Now()
	}
	used := j.usedLocked()
	j.mu.Unlock()
	if due {
		j.log.Warn("the journal is full, because its disk is short of space; it takes more records when some are delivered or space is freed",
			"dir", j.dir, "bytes", used, "limit", limit)
	}
}

func (j *Journal) noteDiskRefused(refused bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.disk.refused = refused
}

// measureDisk does nothing if the last measurement is recent.
func (j *Journal) measureDisk() {
	j.mu.Lock()
	recent := time.Since(j.disk.measured) < diskInterval
	j.mu.Unlock()
	if recent {
		return
	}
	// The files must not change between the two halves of the sum.
	j.writeMu.Lock()
	defer j.writeMu.Unlock()
	space, known := freeSpace(j.dir)
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, s := range j.segments {
		space += s.size
	}
	if !known {
		space = math.MaxInt64
	}
	j.disk.space, j.disk.measured = space, time.Now()
}
