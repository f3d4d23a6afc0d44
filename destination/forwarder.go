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

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// The forwarder reads up to this much at a time, and collects as many outcomes.
	forwardBatch      = 1024
	forwardBatchBytes = 512 << 10
	// refusalsLogged is how many refused records get a line each within remindEvery.
	refusalsLogged = 10
)

// forwarder sends the journal's entries in their order, and releases those that
// are confirmed, or refused and stored beside it.
type forwarder struct {
	journal     *journal.Journal
	refusals    *journal.Refusals
	outlet      outlet
	log         *slog.Logger
	maxInFlight int

	// sent lists the entries that have been sent and not released. The first is number released+1.
	sent     *ledger.Ledger
	released uint64
	unfolded bool // the last entry with a key was not journal.Outgoing.Folded

	// A shutdown ends delivering first, and collecting once the socket has closed.
	delivering, collecting scope
	delivered              chan struct{} // closed when deliver has returned

	refused     atomic.Uint64
	refusalLog  reminder
	refusalRows int // lines since refusalLog was due
}

func newForwarder(c *config, j *journal.Journal, out outlet, sent *ledger.Ledger, log *slog.Logger) *forwarder {
	return &forwarder{
		journal: j, refusals: j.Refusals(c.journal.MaxSize), outlet: out, log: log, maxInFlight: c.MaxInFlight,
		sent: sent, released: j.Released(),
		delivering: newScope(), collecting: newScope(), delivered: make(chan struct{}),
	}
}

// deliver returns nil at shutdown.
func (f *forwarder) deliver() error {
	defer close(f.delivered)
	ctx := f.delivering
	for {
		first, entries, err := f.journal.Read(ctx, forwardBatch, forwardBatchBytes)
		for i := 0; i < len(entries) && err == nil; i++ {
			err = f.send(ctx, first+uint64(i), entries[i])
		}
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (f *forwarder) send(ctx context.Context, seq uint64, entry []byte) error {
	e, err := journal.ParseOutgoing(entry)
	if err != nil {
		return fmt.Errorf("entry %d cannot be read: %w", seq, err)
	}
	others := f.maxInFlight - 1
	if len(e.Key) > 0 || len(e.Claims) > 0 {
		if f.unfolded && e.Folded {
			others = 0 // an earlier release wrote the entries so far, with other keys for the same rows
		}
		f.unfolded = !e.Folded
	}
	if err := f.sent.WaitAtMost(ctx, others); err != nil {
		return err
	}
	m, tag := fromEntry(&e), f.sent.Add(strconv.AppendUint([]byte("journal entry "), seq, 10), "")
	m.Tag = tag
	if err := f.outlet.send(ctx, m); err != nil && ctx.Err() == nil {
		f.sent.Settle(tag, explain(err))
	}
	plugin.CollectAfter(len(entry))
	return ctx.Err()
}

// collect returns nil at shutdown.
func (f *forwarder) collect() error {
	for {
		err := f.sent.Release(f.collecting, forwardBatch, f.release)
		if errors.Is(err, plugin.ErrStopped) || errors.Is(err, context.Canceled) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// release takes the outcomes of the oldest entries, and stops at one that a shutdown has left undelivered.
func (f *forwarder) release(row []ledger.Outcome) (err error) {
	for _, outcome := range row {
		if err = outcome.Err; err != nil && !errors.Is(err, plugin.ErrStopped) {
			err = f.storeRefused(f.released+1, err)
		}
		if err != nil {
			break
		}
		f.released++
	}
	return cmp.Or(f.journal.Release(f.released), err)
}

// storeRefused copies an entry to the folder of refused records, and waits while that or its disk is full.
func (f *forwarder) storeRefused(seq uint64, refusal error) error {
	reason := spcore.Printable(refusal.Error())
	path, err := f.refusals.Add(seq, reason)
	for full := new(reminder); errors.Is(err, journal.ErrRefusalsFull) || errors.Is(err, journal.ErrDiskFull); path, err = f.refusals.Add(seq, reason) {
		// What was delivered before this entry may make the space.
		if err := f.journal.Release(seq - 1); err != nil {
			return err
		}
		if full.due(time.Now(), true) {
			f.log.Error("a refused record cannot be put aside, which holds up the journal", "cause", err.Error())
		}
		if !cond.Sleep(f.collecting, watchInterval) {
			return f.collecting.Err()
		}
	}
	if err != nil {
		return err
	}
	total := f.refused.Add(1)
	if f.refusalLog.due(time.Now(), true) {
		f.refusalRows = 0
	}
	f.refusalRows++
	if f.refusalRows <= refusalsLogged {
		f.log.Error("a record was refused for good and is kept beside the journal; the command `journal --refused` prints it",
			"file", path, "cause", reason, "refused", total)
	}
	return nil
}

// shutdown closes the socket. Collect then takes the outcomes that are there, and returns.
func (f *forwarder) shutdown(ctx context.Context) error {
	f.delivering.end(nil)
	<-f.delivered
	err := f.outlet.Shutdown(ctx)
	f.collecting.end(nil)
	if errors.As(err, new(*spcore.UndeliveredError)) {
		return nil // the journal still has them
	}
	return err
}
