package poller

import (
	"sync/atomic"
	"time"
)

// loanTime is how long the poller's goroutine stays away after the last borrower.
// It bounds how late reads and flushes can be when callers stop coming.
// A pinned one stays away longer, because each look takes the CPU from the borrower.
const loanTime, pinnedLoanTime = 2 * time.Millisecond, 25 * time.Millisecond

// loan lets a caller that is about to wait for a message run the poller itself.
// Waking a thread costs more than all the rest of a round trip; this way the
// thread that the kernel wakes is the one that wants the message.
type loan struct {
	wanted   atomic.Bool   // a caller found the poller taken
	visits   atomic.Uint32 // counts borrowings and returns
	watching atomic.Bool   // the poller's goroutine waits on returned
	returned chan struct{}

	loanTimer     *time.Timer // belongs to the poller's goroutine
	deadlineTimer *time.Timer // guarded by turn
}

// Borrow tries to take the poller until GiveBack. If it fails, the poller
// is being run by someone else; its own goroutine will step aside after the
// next event and call Config.OnLend.
func (p *Poller) Borrow() bool {
	if !p.turn.TryLock() {
		p.wanted.Store(true)
		return false
	}
	p.visits.Add(1)
	return true
}

// Poll serves one round of events on a borrowed poller. It waits for them
// until Interrupt, or until the deadline unless that is zero.
func (p *Poller) Poll(deadline time.Time) {
	if deadline.IsZero() {
		p.step(p.busyPoll)
	} else {
		if p.deadlineTimer == nil {
			p.deadlineTimer = time.AfterFunc(time.Until(deadline), p.Interrupt)
		} else {
			p.deadlineTimer.Reset(time.Until(deadline))
		}
		p.step(p.busyPoll)
		p.deadlineTimer.Stop()
	}
}

// GiveBack ends a loan.
func (p *Poller) GiveBack() {
	p.visits.Add(1)
	p.turn.Unlock()
	if p.watching.Load() {
		nudge(p.returned)
	}
}

// lend gives up turn, and takes it again when callers have stayed away for loanTime.
func (p *Poller) lend() {
	p.turn.Unlock()
	p.onLend()
	away := loanTime
	if p.placement.CPU >= 0 {
		away = pinnedLoanTime
	}
	if p.loanTimer == nil {
		p.loanTimer = time.NewTimer(away)
	}
	for {
		seen := p.visits.Load()
		p.loanTimer.Reset(away)
		select {
		case <-p.loanTimer.C:
		case <-p.stop:
			p.turn.Lock()
			return
		}
		if p.visits.Load() != seen {
			continue
		}
		p.wanted.Store(false)
		// One borrower may have been waiting all this time. Sleep until it
		// leaves, so that an idle socket runs no timer.
		p.watching.Store(true)
		if p.turn.TryLock() {
			p.watching.Store(false)
			return
		}
		select {
		case <-p.returned:
		case <-p.stop:
		}
		p.watching.Store(false)
	}
}
