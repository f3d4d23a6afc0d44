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

// maxIntakeBytes bounds the records that wait to be journaled.
const maxIntakeBytes = 4 << 20

// intake journals records and settles them. Conduit's default engine writes
// them one by one, so those that come during one sync share the next.
type intake struct {
	config  *config
	journal *journal.Journal
	ledger  *ledger.Ledger

	mu      sync.Mutex
	changed cond.Cond
	entries [][]byte
	tags    []uint64
	bytes   int64 // of entries, and of those being written
	closed  bool
}

// add takes a copy of e, once the journal has room for it.
func (in *intake) add(ctx context.Context, tag uint64, e *journal.Outgoing) error {
	entry := e.Append(nil)
	if err := journal.CheckSize(len(entry)); err != nil {
		return err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if usage := in.journal.Usage(); in.bytes+int64(len(entry)) > min(usage.MaxBytes-usage.Bytes, maxIntakeBytes) {
		if err := in.waitForRoom(ctx); err != nil {
			return err
		}
	}
	if in.closed {
		return spcore.ErrClosed
	}
	in.entries, in.tags = append(in.entries, entry), append(in.tags, tag)
	in.bytes += int64(len(entry))
	in.changed.Broadcast()
	return nil
}

// waitForRoom is called with mu held. Any room will do, so the journal may pass
// its size by one record.
func (in *intake) waitForRoom(ctx context.Context) error {
	if err := in.changed.Wait(ctx, &in.mu, func() bool { return in.bytes == 0 }); err != nil {
		return err
	}
	in.mu.Unlock()
	defer in.mu.Lock()
	_, err := in.journal.WaitRoom(ctx)
	return err
}

// run returns after close. The end of ctx ends a wait for space on the disk. Once
// the journal has failed, so do all writes that follow.
func (in *intake) run(ctx context.Context) (err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for {
		_ = in.changed.Wait(context.Background(), &in.mu, func() bool { return len(in.entries) > 0 || in.closed })
		entries, tags, bytes := in.entries, in.tags, in.bytes
		if len(entries) == 0 {
			return err
		}
		in.entries, in.tags = nil, nil
		in.mu.Unlock()
		err = in.write(ctx, entries, tags)
		in.mu.Lock()
		in.bytes -= bytes
		in.changed.Broadcast()
	}
}

// write settles all of tags, and returns an error if the journal has failed.
func (in *intake) write(ctx context.Context, entries [][]byte, tags []uint64) error {
	for len(entries) > 0 {
		waiting, cancel := in.config.withSendTimeout(ctx)
		n, err := in.journal.Write(waiting, entries)
		gaveUp := context.Cause(waiting)
		cancel()
		switch {
		case errors.Is(err, journal.ErrDiskFull):
			in.settle(tags, fmt.Errorf("%w; %w", in.config.explain(gaveUp), journal.ErrDiskFull))
			return nil
		case err != nil:
			in.settle(tags, errBroken(err))
			return err
		}
		in.settle(tags[:n], nil)
		entries, tags = entries[n:], tags[n:]
	}
	return nil
}

func (in *intake) settle(tags []uint64, outcome error) {
	for _, tag := range tags {
		in.ledger.Settle(tag, outcome)
	}
}

// close returns when all that add took is settled.
func (in *intake) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
	in.changed.Broadcast()
	_ = in.changed.Wait(context.Background(), &in.mu, func() bool { return in.bytes == 0 })
}
