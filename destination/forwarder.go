package destination

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// The courier reads up to this much at a time, and collects as many outcomes.
	courierBatch      = 1024
	courierBatchBytes = 512 << 10
	// refusalRetry is how often a refused record that found no room is tried again.
	refusalRetry = time.Second
	// refusalsLogged is how many refused records get a line each within remindEvery.
	refusalsLogged = 10
)

// courier sends the journal's entries in their order, and releases those that
// are confirmed, or refused and put aside.
type courier struct {
	journal     *journal.Journal
	refusals    *journal.Refusals
	outlet      outlet
	log         *slog.Logger
	maxInFlight int

	// sent lists the entries from released+1 on that deliver has reached.
	sent     *ledger.Ledger
	released uint64

	// These end in this order.
	delivering, collecting scope
	delivered              chan struct{} // closed when deliver has returned

	refused     atomic.Uint64
	refusalLog  reminder
	refusalRows int // lines since refusalLog was due
}

func newCourier(c *config, j *journal.Journal, out outlet, sent *ledger.Ledger, log *slog.Logger) *courier {
	return &courier{
		journal: j, refusals: j.Refusals(c.journal.MaxSize), outlet: out, log: log, maxInFlight: c.MaxInFlight,
		sent: sent, released: j.Last() - uint64(j.Usage().Entries),
		delivering: newScope(), collecting: newScope(), delivered: make(chan struct{}),
	}
}

// deliver returns nil at shutdown.
func (c *courier) deliver() error {
	defer close(c.delivered)
	ctx := c.delivering
	for {
		first, entries, err := c.journal.Read(ctx, courierBatch, courierBatchBytes)
		for i := 0; i < len(entries) && err == nil; i++ {
			err = c.send(ctx, first+uint64(i), entries[i])
		}
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (c *courier) send(ctx context.Context, seq uint64, entry []byte) error {
	e, err := journal.ParseOutgoing(entry)
	if err != nil {
		return fmt.Errorf("entry %d cannot be read: %w", seq, err)
	}
	if err := c.sent.WaitAtMost(ctx, c.maxInFlight-1); err != nil {
		return err
	}
	m, tag := fromEntry(&e), c.sent.Add(strconv.AppendUint([]byte("journal entry "), seq, 10), "")
	m.Tag = tag
	if err := c.outlet.send(ctx, m); err != nil && ctx.Err() == nil {
		c.sent.Settle(tag, explain(err))
	}
	plugin.CollectAfter(len(entry))
	return ctx.Err()
}

// collect returns nil at shutdown.
func (c *courier) collect() error {
	for {
		err := c.sent.Release(c.collecting, courierBatch, c.release)
		if errors.Is(err, plugin.ErrStopped) || errors.Is(err, context.Canceled) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// release ends at an entry that is neither delivered nor put aside.
func (c *courier) release(row []ledger.Outcome) (err error) {
	for _, outcome := range row {
		if err = outcome.Err; err != nil && !errors.Is(err, plugin.ErrStopped) {
			err = c.putAside(c.released+1, err)
		}
		if err != nil {
			break
		}
		c.released++
	}
	return cmp.Or(c.journal.Release(c.released), err)
}

// putAside waits while the folder of refused records is full, or its disk.
func (c *courier) putAside(seq uint64, refusal error) error {
	reason := spcore.Printable(refusal.Error())
	path, err := c.refusals.Keep(seq, reason)
	for full := new(reminder); errors.Is(err, journal.ErrRefusalsFull) || errors.Is(err, journal.ErrDiskFull); path, err = c.refusals.Keep(seq, reason) {
		// What was delivered before this entry may make the space.
		if err := c.journal.Release(seq - 1); err != nil {
			return err
		}
		if full.due(time.Now(), true) {
			c.log.Error("a refused record cannot be put aside, which holds up the journal", "cause", err.Error())
		}
		select {
		case <-time.After(refusalRetry):
		case <-c.collecting.Done():
			return c.collecting.Err()
		}
	}
	if err != nil {
		return err
	}
	total := c.refused.Add(1)
	if c.refusalLog.due(time.Now(), true) {
		c.refusalRows = 0
	}
	if c.refusalRows++; c.refusalRows <= refusalsLogged {
		c.log.Error("a record was refused for good and is kept beside the journal; the command `journal --refused` prints it",
			"file", path, "cause", reason, "refused", total)
	}
	return nil
}

// shutdown closes the socket. Collect then takes the outcomes that are there, and returns.
func (c *courier) shutdown(ctx context.Context) error {
	c.delivering.end(nil)
	<-c.delivered
	err := c.outlet.Shutdown(ctx)
	c.collecting.end(nil)
	if errors.As(err, new(*spcore.UndeliveredError)) {
		return nil // the journal still has them
	}
	return err
}
