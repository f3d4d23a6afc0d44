package journal

import (
	"os"
	"time"
)

// Usage says how full a journal is.
type Usage struct {
	// Bytes count toward MaxBytes, at which Append blocks. That is less than
	// MaxSize if the disk is short of space.
	Bytes, MaxBytes int64
	// DiskFull says that the journal is full for lack of space on its disk.
	DiskFull bool
	// Entries is the number that are not released, and Oldest is about the age
	// of the first. Entries from before Open count from their file's last change.
	Entries int
	Oldest  time.Duration
}

// Usage may be called at any time, and does no I/O.
func (j *Journal) Usage() Usage {
	j.mu.Lock()
	defer j.mu.Unlock()
	limit, byDisk := j.limitLocked()
	u := Usage{Bytes: j.usedLocked(), MaxBytes: limit, Entries: int(j.activeLocked().last - j.released)}
	u.DiskFull = j.disk.refused || byDisk && u.Bytes >= limit
	if j.arrivals.Len() > 0 {
		u.Oldest = time.Since(j.arrivals.Front().at)
	}
	return u
}

// An arrival dates the entries from first up to the next arrival.
type arrival struct {
	first uint64
	at    time.Time
}

// arrivalPrecision spaces arrivals by a part, one in so many, of the backlog's
// age. Their number thus grows with its logarithm.
const arrivalPrecision = 64

func (j *Journal) noteArrivalLocked(first uint64, at time.Time) {
	if j.arrivals.Len() == 0 || at.Sub(j.arrivals.Back().at) >= max(time.Second, at.Sub(j.arrivals.Front().at)/arrivalPrecision) {
		j.arrivals.PushBack(arrival{first, at})
	}
}

// forgetArrivalsLocked follows a release.
func (j *Journal) forgetArrivalsLocked() {
	for j.arrivals.Len() > 1 && j.arrivals.At(1).first <= j.released+1 {
		j.arrivals.PopFront()
	}
	if j.released == j.activeLocked().last {
		j.arrivals.Clear()
	}
}

// dateSegments is part of Open.
func (j *Journal) dateSegments() {
	for _, s := range j.segments {
		if info, err := os.Stat(segmentPath(j.dir, s.first)); err == nil && !s.empty() && s.last > j.released {
			j.noteArrivalLocked(s.first, info.ModTime())
		}
	}
}
