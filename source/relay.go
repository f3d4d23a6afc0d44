package source

import (
	"context"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

const (
	// unknownWait is how long a restarted source waits for a journal if it does not know whether there is one.
	unknownWait = time.Second
	// unknownJournals stands for the number of journals until a record has passed through the pipeline.
	unknownJournals = 0xff
)

// relay is the source's side of a pipeline whose destination is an sp connector too.
//
// A destination with a journal acks a record that no worker has yet. If the source
// then told its sender that the record is finished, the next record of that key could
// go to another relay, and be delivered first. So while there is such a journal, an
// acked record is only kept, and is finished when the journal has delivered it.
//
// The source cannot tell which entry a record became, or whether a filter dropped it. It
// asks in rounds instead. The journal answers each question with the number of its last
// entry. When it has delivered up to that entry, every record that was acked before the
// question is finished.
type relay struct {
	log *slog.Logger
	// lockstep hears whether a destination is in lockstep, and whether one may be.
	lockstep func(now, possible bool)
	// nacked serves the pipeline's dead-letter queue, which shares the back channel.
	nacked func(backchannel.Nack) error
	// resume tells the senders of leftovers. It is nil unless the source has a PULL socket.
	resume func() receipt
	// store, if set, durably notes the number of journals. Otherwise only the positions carry it.
	store       func(journals byte) error
	stored      byte
	storeFailed bool

	// holding is set while acked records are only kept.
	holding atomic.Bool
	// acked is set once a record has passed through the pipeline.
	acked atomic.Bool

	mu           sync.Mutex
	destinations map[string]*destination
	journals     byte // how many of those have one
	// expected is how many had one before this start. It is 0 once they have reported, or the wait is over.
	expected byte
	round    uint64
	kept     keptReceipts // by the round in which they were acked
	stop     func()
}

// destination is what the source knows of one.
type destination struct {
	backchannel.Report
	// delivered is the first round whose records may still be in its journal.
	delivered uint64
	// awaited lists, oldest first, the answers whose Written the journal has yet to deliver.
	awaited []backchannel.Report
}

func (d *destination) take(report backchannel.Report) {
	d.Report = report
	// A later answer may stand in for the last one, which at worst makes records wait longer.
	if n := len(d.awaited); n == maxKeptMarks || n > 0 && d.awaited[n-1].Written == report.Written {
		d.awaited = d.awaited[:n-1]
	}
	d.awaited = append(d.awaited, report)
	for len(d.awaited) > 0 && d.awaited[0].Written <= report.Delivered {
		d.delivered, d.awaited = max(d.delivered, d.awaited[0].Round+1), d.awaited[1:]
	}
}

// start is called before the source has peers, with the number of journals that it last knew of.
func (r *relay) start(names []backchannel.Name, expected byte) {
	stopWaiting, stopServing := r.expect(expected), backchannel.Serve(r, r.log, names...)
	r.stop = func() { stopServing(); stopWaiting() }
}

// expect waits for so many journals. They may still have records from before this start, which no sender knows of.
func (r *relay) expect(journals byte) (stop func()) {
	r.destinations, r.round, r.expected = make(map[string]*destination), 1, journals
	if journals == 0 {
		return func() {}
	}
	r.holding.Store(true)
	r.announceLeftovers()
	wait := backchannel.MaxWait
	if journals == unknownJournals {
		wait = unknownWait
	}
	ctx, cancel := context.WithCancel(context.Background())
	var waiting sync.WaitGroup
	waiting.Go(func() {
		if cond.Sleep(ctx, wait) {
			r.stopExpecting()
		}
	})
	return func() { cancel(); waiting.Wait() }
}

// announceLeftovers has senders hold back keys until each journal has delivered what it had at its first report.
func (r *relay) announceLeftovers() {
	if r.resume != nil {
		r.kept = slices.Insert(r.kept, 0, keptMark{0, r.resume()})
	}
}

func (r *relay) stopExpecting() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.expected != unknownJournals && r.journals < r.expected {
		r.log.Warn("a destination of this pipeline had a journal before this start, and has not reported; " +
			"if that still has records, they may undo newer changes of their keys")
	}
	r.expected = 0
	r.update()
}

// Nacked implements backchannel.Source.
func (r *relay) Nacked(n backchannel.Nack) error { return r.nacked(n) }

// NextRound implements backchannel.Source.
func (r *relay) NextRound() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.round++
	return r.round - 1
}

// Reported implements backchannel.Source.
func (r *relay) Reported(report backchannel.Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := r.destinations[report.ID]
	if d == nil {
		d = new(destination)
		r.destinations[report.ID] = d
		if report.Journal {
			r.addJournal(report)
		}
	}
	d.take(report)
	r.update()
}

func (r *relay) addJournal(first backchannel.Report) {
	if first.Leftovers && r.expected == 0 && r.resume != nil {
		r.log.Warn("the journal of this pipeline's destination has records from before this start, and senders hear of that late; " +
			"those records may undo newer changes of their keys")
		r.announceLeftovers()
	}
	r.journals = min(r.journals+1, unknownJournals-1)
	if r.journals >= r.expected {
		r.expected = 0
	}
}

// update finishes what every journal has delivered, and passes on what else has changed.
func (r *relay) update() {
	delivered, lockstep, mayLockstep := uint64(math.MaxUint64), false, false
	for _, d := range r.destinations {
		lockstep, mayLockstep = lockstep || d.Lockstep, mayLockstep || d.MayLockstep
		if d.Journal {
			delivered = min(delivered, d.delivered)
		}
	}
	r.lockstep(lockstep, mayLockstep)
	r.holding.Store(r.expected > 0 || r.journals > 0)
	if r.expected == 0 && delivered > 0 {
		r.kept.release(delivered-1, func(kept receipt) { kept.Receipt.Ack() })
	}
	if known := r.knownLocked(); r.store != nil && known != r.stored {
		err := r.store(known)
		if err == nil {
			r.stored = known
		} else if !r.storeFailed {
			r.log.Warn("cannot note that this pipeline's destination has a journal, and will keep trying; "+
				"after a restart meanwhile, senders may move a key too early", "cause", err.Error())
		}
		r.storeFailed = err != nil
	}
}

// knownJournals returns the number of journals that the next start is to wait for.
func (r *relay) knownJournals() byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.knownLocked()
}

func (r *relay) knownLocked() byte {
	switch {
	case r.journals == 0 && r.expected == 0 && r.store == nil && !r.acked.Load():
		return unknownJournals // a position is made before its record reaches a destination, so the first ones cannot say
	case r.journals > 0 && r.expected == unknownJournals:
		return r.journals
	}
	return max(r.journals, r.expected)
}

// keep takes over the receipt of an acked record, and reports whether it has.
func (r *relay) keep(acked receipt) bool {
	if !r.holding.Load() {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.holding.Load() {
		acked.Keep()
		r.kept.add(r.round, acked)
	}
	return r.holding.Load()
}
