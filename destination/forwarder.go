package destination

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/gammazero/deque"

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
	outlet      outlet
	log         *slog.Logger
	maxInFlight int

	// sending is held to send an entry, so that sent and the socket have them in one order.
	sending sync.Mutex
	// sent lists the entries that have been sent and not released, and inFlight says which they are.
	sent     *ledger.Ledger
	released uint64
	message  spcore.Message // is reused for each entry
	unfolded bool           // the last entry with a key was not journal.Outgoing.Folded

	// mu guards these. It is never held during a wait.
	mu        sync.Mutex
	inFlight  deque.Deque[sentEntry]
	refusals  *journal.Refusals
	resending map[string]bool // the files in inFlight

	// A shutdown ends delivering first, and collecting once the socket has closed.
	delivering, collecting scope
	delivered              chan struct{} // closed when deliver has returned

	refused               uint64
	refusalLog, resendLog reminder
	refusalRows           int // lines since refusalLog was due
}

// sentEntry is an entry on its way. key is its journal.Outgoing.RowKey.
type sentEntry struct {
	seq, key uint64
	// file is set if it had been refused, and comes from that file.
	file string
}

func newForwarder(c *config, j *journal.Journal, refusals *journal.Refusals, out outlet, sent *ledger.Ledger, log *slog.Logger) *forwarder {
	f := &forwarder{
		journal: j, refusals: refusals, outlet: out, log: log, maxInFlight: c.MaxInFlight,
		sent: sent, released: j.Released(), resending: make(map[string]bool),
		delivering: newScope(), collecting: newScope(), delivered: make(chan struct{}),
	}
	f.inFlight.SetBaseCap(forwardBatch)
	return f
}

// deliver returns nil at shutdown.
func (f *forwarder) deliver() error {
	defer close(f.delivered)
	ctx := f.delivering
	f.resendRequested(ctx) // before any later change can overtake them
	var serving sync.WaitGroup
	defer serving.Wait()
	defer ctx.end(nil)
	serving.Go(f.serveRequests)
	for {
		first, entries, err := f.journal.Read(ctx, forwardBatch, forwardBatchBytes)
		for i := 0; i < len(entries) && err == nil; i++ {
			err = f.send(ctx.Context, first+uint64(i), entries[i])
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
	f.sending.Lock()
	defer f.sending.Unlock()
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
	return f.transmit(ctx, &e, sentEntry{seq: seq, key: e.RowKey()}, strconv.AppendUint(append(make([]byte, 0, 32), "journal entry "...), seq, 10))
}

// transmit is called with sending held. Logs give the entry's position.
func (f *forwarder) transmit(ctx context.Context, e *journal.Outgoing, sent sentEntry, position []byte) error {
	f.mu.Lock()
	f.inFlight.PushBack(sent)
	if sent.file != "" {
		f.resending[sent.file] = true
	}
	f.mu.Unlock()
	m, tag := &f.message, f.sent.Add(position, "")
	setFromEntry(m, e)
	m.Tag = tag
	if err := f.outlet.send(ctx, m); err != nil && ctx.Err() == nil {
		f.sent.Settle(tag, explain(err))
	}
	clear(m.Claims())
	m.Header, m.Data, m.Key = nil, nil, nil // the entry may be large, and the next long in coming
	plugin.CollectAfter(len(e.Header) + len(e.Data))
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
		if err = f.settleOldest(outcome.Err); err != nil {
			break
		}
	}
	return cmp.Or(f.journal.Release(f.released), err)
}

func (f *forwarder) settleOldest(outcome error) (err error) {
	if errors.Is(outcome, plugin.ErrStopped) {
		return outcome
	}
	f.mu.Lock()
	sent := f.inFlight.Front()
	if outcome == nil && sent.file == "" {
		err = f.refusals.Delivered(sent.seq, sent.key)
	}
	f.mu.Unlock()
	if sent.file != "" {
		err = f.settleResent(sent, outcome)
	} else if outcome != nil {
		err = f.storeRefused(sent.seq, outcome)
	}
	if err != nil {
		return err
	}
	if sent.file == "" {
		f.released = sent.seq
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.inFlight.PopFront()
	return nil
}

// storeRefused copies an entry to the folder of refused records, and waits while that or its disk is full.
func (f *forwarder) storeRefused(seq uint64, refusal error) error {
	reason := spcore.Printable(refusal.Error())
	add := func() (string, error) {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.refusals.Add(seq, reason)
	}
	path, err := add()
	for full := new(reminder); errors.Is(err, journal.ErrRefusalsFull) || errors.Is(err, journal.ErrDiskFull); path, err = add() {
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
	if err == nil {
		f.logRefusal(path, reason)
	}
	return err
}

func (f *forwarder) logRefusal(path, reason string) {
	f.refused++
	if f.refusalLog.due(time.Now(), true) {
		f.refusalRows = 0
	}
	f.refusalRows++
	if f.refusalRows <= refusalsLogged {
		f.log.Error("a record was refused for good and is kept beside the journal; `journal --refused` prints it, and `journal --resend` sends it again",
			"file", path, "cause", reason, "refused", f.refused)
	}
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
