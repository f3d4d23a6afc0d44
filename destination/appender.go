package destination

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxAppendBytes bounds the records that wait to be journaled.
const maxAppendBytes = 4 << 20

// appender journals records and settles them. Conduit's default engine writes
// them one by one, so those that come during one sync share the next.
type appender struct {
	config  *config
	journal *journal.Journal
	ledger  *ledger.Ledger
	// The end of taking ends every wait for room.
	taking context.Context

	mu      sync.Mutex
	changed cond.Cond
	entries [][]byte
	tags    []uint64
	bytes   int64 // of entries, and of those being written
	closed  bool
}

// add takes a copy of e, once the journal has room for it.
func (a *appender) add(ctx context.Context, tag uint64, e *journal.Outgoing) error {
	entry := e.Append(nil)
	if err := journal.CheckSize(len(entry)); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if usage := a.journal.Usage(); a.bytes+int64(len(entry)) > min(usage.MaxBytes-usage.Bytes, maxAppendBytes) {
		if err := a.waitForRoom(ctx); err != nil {
			return err
		}
	}
	if a.closed {
		return spcore.ErrClosed
	}
	a.entries, a.tags = append(a.entries, entry), append(a.tags, tag)
	a.bytes += int64(len(entry))
	a.changed.Broadcast()
	return nil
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
	for {
		_ = a.changed.Wait(context.Background(), &a.mu, func() bool { return len(a.entries) > 0 || a.closed })
		entries, tags, bytes := a.entries, a.tags, a.bytes
		if len(entries) == 0 {
			return err
		}
		a.entries, a.tags = nil, nil
		a.mu.Unlock()
		err = a.write(a.taking, entries, tags)
		a.mu.Lock()
		a.bytes -= bytes
		a.changed.Broadcast()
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
			a.settle(tags, fmt.Errorf("%w; %w", a.config.explain(gaveUp), journal.ErrDiskFull))
			return nil
		case err != nil:
			a.settle(tags, errBroken(err))
			return err
		}
		a.settle(tags[:n], nil)
		entries, tags = entries[n:], tags[n:]
	}
	return nil
}

func (a *appender) settle(tags []uint64, outcome error) {
	for _, tag := range tags {
		a.ledger.Settle(tag, outcome)
	}
}

// close returns when all that add took is settled.
func (a *appender) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	a.changed.Broadcast()
	_ = a.changed.Wait(context.Background(), &a.mu, func() bool { return a.bytes == 0 })
}
