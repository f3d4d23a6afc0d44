package core

import (
	"context"
	"sync/atomic"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
)

// borrower lets a caller that waits for input do the reading itself. Waking a
// thread costs as much as a whole round trip, and this way the thread that the
// kernel wakes is the one that wants the message.
type borrower struct {
	polling *poller.Poller // set while a caller has borrowed it, and waits there
	wakeups atomic.Uint32  // what a spinning caller watches

	// watched is the Done channel of the context that interrupts the poller. It
	// outlives the call, so a loop that passes one context registers it once.
	watched <-chan struct{}
	unwatch func() bool
}

// borrow reports whether it has got p, which may be nil. If so, poll must follow.
func (b *borrower) borrow(p *poller.Poller) bool { return p != nil && b.polling == nil && p.Borrow() }

// poll serves one round of the poller's events, and gives it back. It releases the mutex.
func (b *borrower) poll(s *Socket, p *poller.Poller, d *Deadline) {
	if done := d.Context.Done(); done != nil && done != b.watched {
		b.stopWatching()
		b.watched, b.unwatch = done, context.AfterFunc(d.Context, p.Interrupt)
	}
	b.polling = p
	s.mu.Unlock()
	p.Poll(d.At)
	s.mu.Lock()
	b.polling = nil
	p.GiveBack()
}

// spin watches for interrupt, for BusyPoll at most, where there is no poller to
// borrow. It releases the mutex.
func (b *borrower) spin(s *Socket, d *Deadline) {
	limit, seen := s.cfg.BusyPoll, b.wakeups.Load()
	if d.Timeout > 0 {
		limit = min(limit, d.Timeout)
	}
	s.mu.Unlock()
	poller.Spin(limit, func() bool { return b.wakeups.Load() != seen || d.Context.Err() != nil })
	s.mu.Lock()
}

// interrupt ends a poll or a spin.
func (b *borrower) interrupt() {
	b.wakeups.Add(1)
	if b.polling != nil {
		b.polling.Interrupt()
	}
}

func (b *borrower) stopWatching() {
	if b.unwatch != nil {
		b.unwatch()
		b.watched, b.unwatch = nil, nil
	}
}

// Callers holds goroutines that each wait for some input of their own, such as the
// reply to one request. One of them does the reading for all.
type Callers struct {
	borrower
	// Reading is set while input from a polled link is handled. If a caller has
	// borrowed the poller, it is that caller who handles it, and needs no waking.
	Reading bool

	sleeping map[*WaitList]struct{}
	pollFor  *WaitList // the list of the caller that has the poller
}

// Await waits in l until done reports true. It may release the mutex.
func (c *Callers) Await(s *Socket, l *WaitList, d *Deadline, done func() bool) error {
	defer c.PassOn(s)
	for spun := false; !done(); {
		if err := d.Err(); err != nil {
			return err
		}
		switch {
		case c.borrow(s.shared):
			c.pollFor = l
			c.poll(s, s.shared, d)
		case s.shared == nil && s.cfg.BusyPoll > 0 && !spun:
			spun = true
			c.spin(s, d)
		default:
			if c.sleeping == nil {
				c.sleeping = make(map[*WaitList]struct{})
			}
			c.sleeping[l] = struct{}{}
			s.Wait(l, d)
			if l.Len() == 0 {
				delete(c.sleeping, l)
			}
		}
	}
	return nil
}

// Wake has those who wait in l check their condition.
func (c *Callers) Wake(l *WaitList) {
	l.WakeAll()
	if c.polling == nil || c.pollFor == l && !c.Reading {
		c.interrupt()
	}
}

// PassOn wakes a caller to take the poller, if nobody has it.
func (c *Callers) PassOn(s *Socket) {
	if c.polling == nil && s.shared != nil {
		for l := range c.sleeping {
			l.WakeOne()
			return
		}
	}
}

// Close lets go of the last caller's context.
func (c *Callers) Close() { c.stopWatching() }
