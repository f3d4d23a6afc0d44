package destination

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// maxAppendBytes bounds the records that wait to be journaled.
	maxAppendBytes = 4 << 20
	// maxKeptBytes bounds the buffer that a batch leaves to a later one.
	maxKeptBytes = 1 << 20

	// A write wakes each later stage, and Conduit for its acks. One of fewer records and bytes
	// than these does not pay for that, and so the next waits for appendInterval.
	worthwhileEntries = 128
	worthwhileBytes   = 64 << 10
	appendInterval    = 2 * time.Millisecond
)

// appender journals records and settles them. Conduit's default engine writes
// them one by one, so those that come during one write share the next.
type appender struct {
	config  *config
	journal *journal.Journal
	ledger  *ledger.Ledger
	// The end of taking ends every wait for room.
	taking  context.Context
	hurried chan struct{} // see hurry

	mu      sync.Mutex
	changed cond.Cond
	waiting appendBatch
	bytes   int64 // of what waits, and of what is being written
	room    int64 // for more, as it was last looked up
	closed  bool
}

// appendBatch is the entries of one write, and the tags of their records.
type appendBatch struct {
	tags   []uint64
	buffer []byte
	// ends says where each entry ends in buffer. Slices of it would keep each outgrown buffer alive.
	ends []int
}

func (b *appendBatch) add(m *spcore.Message) (size int, err error) {
	buffer := appendEntry(b.buffer, m)
	size = len(buffer) - len(b.buffer)
	if err := journal.CheckSize(size); err != nil {
		return 0, err
	}
	b.tags, b.buffer, b.ends = append(b.tags, m.Tag), buffer, append(b.ends, len(buffer))
	return size, nil
}

func (b *appendBatch) entries() [][]byte {
	entries, start := make([][]byte, len(b.ends)), 0
	for i, end := range b.ends {
		entries[i], start = b.buffer[start:end], end
	}
	return entries
}

func (b *appendBatch) reset() {
	b.tags, b.buffer, b.ends = b.tags[:0], b.buffer[:0], b.ends[:0]
	if cap(b.buffer) > maxKeptBytes {
		*b = appendBatch{}
	}
}

func newAppender(taking context.Context, c *config, j *journal.Journal, l *ledger.Ledger) *appender {
	return &appender{config: c, journal: j, ledger: l, taking: taking, hurried: make(chan struct{}, 1)}
}

// add takes a copy of m, once the journal has room for it.
func (a *appender) add(ctx context.Context, m *spcore.Message) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	minSize := int64(len(m.Key) + len(m.Header) + len(m.Data))
	if len(a.waiting.tags) == 0 || minSize > a.room {
		usage := a.journal.Usage()
		a.room = min(usage.MaxBytes-usage.Bytes, maxAppendBytes) - a.bytes
	}
	if minSize > a.room {
		if err := a.waitForRoom(ctx); err != nil {
			return err
		}
	}
	if a.closed {
		return spcore.ErrClosed
	}
	size, err := a.waiting.add(m)
	a.bytes, a.room = a.bytes+int64(size), a.room-int64(size)
	a.changed.Broadcast()
	return err
}

// waitForRoom is called with mu held. Any room will do, so the journal may pass
// its size by one record.
func (a *appender) waitForRoom(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.taking, cancel)()
	if err := a.changed.Wait(ctx, &a.mu, func() bool { return a.bytes == 0 }); err != nil {
		return err
	}
	a.mu.Unlock()
	defer a.mu.Lock()
	_, err := a.journal.WaitRoom(ctx)
	return err
}

// run returns after close. Once the journal has failed, so do all writes that follow.
func (a *appender) run() (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for batch := (appendBatch{}); ; batch.reset() {
		_ = a.changed.Wait(context.Background(), &a.mu, func() bool { return len(a.waiting.tags) > 0 || a.closed })
		if len(a.waiting.tags) == 0 {
			return err
		}
		batch, a.waiting = a.waiting, batch
		a.mu.Unlock()
		err = a.write(a.taking, batch.entries(), batch.tags)
		a.mu.Lock()
		a.bytes -= int64(len(batch.buffer))
		a.changed.Broadcast()
		if len(batch.tags) < worthwhileEntries && len(batch.buffer) < worthwhileBytes {
			a.pause()
		}
	}
}

// pause lets records gather. It is called with mu held.
func (a *appender) pause() {
	if a.config.MaxInFlight < 2*worthwhileEntries {
		return // too few could gather
	}
	a.mu.Unlock()
	defer a.mu.Lock()
	select {
	case <-time.After(appendInterval):
	case <-a.hurried:
	case <-a.taking.Done():
	}
}

// hurry ends a pause, or the next one. It is called when Conduit might be waiting for
// acks before it writes again, since no records would then gather.
func (a *appender) hurry() {
	select {
	case a.hurried <- struct{}{}:
	default:
	}
}

// write settles all of tags, and returns an error if the journal has failed.
func (a *appender) write(ctx context.Context, entries [][]byte, tags []uint64) error {
	for len(entries) > 0 {
		waiting, cancel := a.config.withSendTimeout(ctx)
		n, err := a.journal.Write(waiting, entries)
		gaveUp := context.Cause(waiting)
		cancel()
		switch {
		case errors.Is(err, journal.ErrDiskFull):
			a.ledger.SettleEach(tags, fmt.Errorf("%w; %w", a.config.explain(gaveUp), journal.ErrDiskFull))
			return nil
		case err != nil:
			a.ledger.SettleEach(tags, errBroken(err))
			return err
		}
		a.ledger.SettleEach(tags[:n], nil)
		entries, tags = entries[n:], tags[n:]
	}
	return nil
}

// close returns when all that add took is settled.
func (a *appender) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	a.changed.Broadcast()
	_ = a.changed.Wait(context.Background(), &a.mu, func() bool { return a.bytes == 0 })
}
