package journal

import (
	"errors"
	"fmt"
)

var (
	// ErrClosed is returned by calls on a Journal that is closed.
	ErrClosed = errors.New("journal is closed")
	// ErrLocked means that another Journal, in any process, has the directory open.
	ErrLocked = errors.New("journal directory is in use")
	// ErrDamaged means that the files hold something a crash cannot explain.
	ErrDamaged = errors.New("journal is damaged")
	// ErrVersion means that a segment is in a format this package does not know.
	ErrVersion = errors.New("unknown journal format version")
	// ErrDiskFull means that the disk had no space for a write, which may be tried again.
	ErrDiskFull = errors.New("the journal's disk is full")
	// ErrBeyondEnd means that a sequence number has not been given to an entry.
	ErrBeyondEnd = errors.New("position is beyond the end of the journal")
)

// A flaw is a place where a segment departs from the format. Whether it is a
// torn tail or damage depends on what follows it.
type flaw struct {
	path   string
	offset int64 // where the header or record starts
	end    int64 // where it ends, as far as its intact fields tell
	reason string
}

func (f *flaw) Error() string {
	return fmt.Sprintf("%v: %s at offset %d: %s; nothing was changed: restore the directory from a backup, "+
		"or move it away to start an empty journal without its entries", ErrDamaged, f.path, f.offset, f.reason)
}

func (f *flaw) Unwrap() error { return ErrDamaged }
