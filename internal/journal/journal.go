// Package journal is a write-ahead queue on disk. Entries are appended in
// batches, read in order once they are written, and deleted once they are
// released. docs/internals/journal-format.md gives the format and the recovery rules.
package journal

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/gammazero/deque"
	"github.com/gofrs/flock"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

const (
	// Room comes back a segment at a time, so MaxSize spans several.
	segmentsPerJournal = 8
	maxSegmentSize     = 16 << 20
	bufferSize         = 256 << 10
)

// Options configures a Journal.
type Options struct {
	// MaxSize is the number of bytes on disk at which Append blocks, unless the
	// disk has space for less. It must be positive, and may differ from one Open
	// to the next.
	MaxSize int64
	// SyncInterval is how long a written entry may wait for its sync. With zero,
	// an entry is synced before Append returns and before it can be read.
	SyncInterval time.Duration
	// Sender makes this a sender's journal. That has no position in Conduit to
	// resume from, and so notes by itself what is released.
	Sender bool
	// Logger is told what Open cuts off or ignores, and that the disk is full.
	// Nil discards that.
	Logger *slog.Logger
}

// A Journal is an open journal directory. One goroutine may append and one may
// read, while any number release.
type Journal struct {
	noting sync.Mutex // notes share the name of their unfinished file

	dir          string
	id           [16]byte
	maxSize      int64
	log          *slog.Logger
	dirLock      *flock.Flock
	syncInterval time.Duration
	mark         *mark // nil unless the journal is a sender's

	// The mutexes are taken in the order writeMu, readMu, mu.

	// writeMu is held for every change to the directory or its files.
	writeMu sync.Mutex
	file    *os.File // the active segment, positioned at its end
	writer  *bufio.Writer
	failure error       // set once a write has failed; no other is tried
	syncDue *time.Timer // set while the active segment has entries that are not synced

	readMu           sync.Mutex
	cursor, rereader cursor

	// mu is never held during I/O.
	mu        sync.Mutex
	changed   cond.Cond // signals new entries, new room and Close
	segments  []segment // oldest first, never empty; the last is the active one
	disk      disk
	stopping  bool   // the reserve may be used
	released  uint64 // every entry up to this one is released
	delivered uint64 // the last entry that Read has passed
	closed    bool
	arrivals  deque.Deque[arrival]
}

// Open locks the journal in dir, creating it if need be, and verifies every
// checksum. It cuts off a torn tail; on finding anything else wrong it returns
// an error and changes nothing. Files that are not the journal's are left alone.
func Open(dir string, opts Options) (*Journal, error) {
	if opts.MaxSize <= 0 {
		return nil, fmt.Errorf("the journal's maximum size must be positive, not %d", opts.MaxSize)
	}
	if err := makeDir(dir); err != nil {
		return nil, fmt.Errorf("create journal directory: %w", err)
	}
	dirLock, err := lockDir(dir)
	if err != nil {
		return nil, err
	}
	j := &Journal{
		dir:          dir,
		maxSize:      opts.MaxSize,
		log:          cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		dirLock:      dirLock,
		syncInterval: opts.SyncInterval,
	}
	if err := j.load(opts.Sender); err != nil {
		return nil, errors.Join(err, dirLock.Unlock())
	}
	j.writer = bufio.NewWriterSize(j.file, bufferSize)
	j.released = j.segments[0].first - 1
	j.cursor.reader = bufio.NewReaderSize(nil, bufferSize)
	if opts.Sender {
		if err := j.openMark(); err != nil {
			return nil, errors.Join(err, j.Close())
		}
	}
	j.dateSegments()
	j.measureDisk()
	return j, nil
}

// ID returns the random identity the journal was given when it was made.
func (j *Journal) ID() [16]byte { return j.id }

// Last returns the number of the newest entry ever written, or 0 if there is none.
func (j *Journal) Last() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.activeLocked().last
}

// Close deletes what is released and unlocks the directory. Blocked and later
// calls return ErrClosed; a second Close does nothing.
func (j *Journal) Close() error {
	j.writeMu.Lock()
	defer j.writeMu.Unlock()

	j.mu.Lock()
	wasClosed := j.closed
	j.closed = true
	j.changed.Broadcast()
	j.mu.Unlock()
	if wasClosed {
		return nil
	}

	j.readMu.Lock()
	j.cursor.close()
	j.rereader.close()
	j.readMu.Unlock()
	return errors.Join(j.sync(), j.reclaim(0), j.mark.close(), j.file.Close(), j.dirLock.Unlock())
}

// waitLocked waits until ready reports true, which counts even if ctx has ended.
func (j *Journal) waitLocked(ctx context.Context, ready func() bool) error {
	err := j.changed.Wait(ctx, &j.mu, func() bool { return j.closed || ready() })
	if j.closed {
		return ErrClosed
	}
	return err
}

func (j *Journal) activeLocked() *segment { return &j.segments[len(j.segments)-1] }

// active returns the active segment, which stays as it is while the caller
// holds writeMu.
func (j *Journal) active() (segment, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		return segment{}, ErrClosed
	}
	return *j.activeLocked(), nil
}
