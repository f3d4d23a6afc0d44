package core

import (
	"context"
	"slices"
	"time"
)

// Deadline says how long one call may wait.
type Deadline struct {
	Context context.Context
	// Timeout is 0 for none, and negative for no waiting at all.
	Timeout time.Duration
	// At is set from Timeout by the first wait, so a call that need not wait reads no clock.
	At time.Time
}

// Err returns the error for a call that may not wait any longer.
func (d *Deadline) Err() error {
	if err := d.Context.Err(); err != nil {
		return err
	}
	if d.Timeout != 0 && d.At.IsZero() {
		d.At = time.Now().Add(d.Timeout)
	}
	if !d.At.IsZero() && time.Until(d.At) <= 0 {
		return ErrTimeout
	}
	return nil
}

// WaitList is a condition variable whose waits end at a [Deadline]. Its zero value works.
type WaitList struct{ waiting []*waiter }

// A waiter is reused, so that waiting allocates nothing.
type waiter struct {
	wake  chan struct{}
	timer *time.Timer
}

// maxSpareWaiters bounds what a burst of callers leaves behind.
const maxSpareWaiters = 64

// Wait releases the mutex until l is woken or d is over. Callers check their
// condition again before they check d, so that no wake-up is lost.
func (s *Socket) Wait(l *WaitList, d *Deadline) {
	var w *waiter
	if last := len(s.spareWaiters) - 1; last >= 0 {
		w, s.spareWaiters = s.spareWaiters[last], s.spareWaiters[:last]
	} else {
		w = &waiter{wake: make(chan struct{}, 1)}
	}
	l.waiting = append(l.waiting, w)
	s.mu.Unlock()
	woken := w.sleep(d)
	s.mu.Lock()
	if !woken {
		if i := slices.Index(l.waiting, w); i >= 0 {
			l.waiting = slices.Delete(l.waiting, i, i+1)
		} else {
			<-w.wake
		}
	}
	if len(s.spareWaiters) < maxSpareWaiters {
		s.spareWaiters = append(s.spareWaiters, w)
	}
}

func (w *waiter) sleep(d *Deadline) (woken bool) {
	var expired <-chan time.Time
	if !d.At.IsZero() {
		if w.timer == nil {
			w.timer = time.NewTimer(time.Until(d.At))
		} else {
			w.timer.Reset(time.Until(d.At))
		}
		defer w.timer.Stop()
		expired = w.timer.C
	}
	select {
	case <-w.wake:
		return true
	case <-d.Context.Done():
	case <-expired:
	}
	return false
}

// WaitUntil waits in l until done reports true. It may release the mutex.
func (s *Socket) WaitUntil(l *WaitList, d *Deadline, done func() bool) error {
	for !done() {
		if err := d.Err(); err != nil {
			return err
		}
		s.Wait(l, d)
	}
	return nil
}

// Len returns the number of callers that wait.
func (l *WaitList) Len() int { return len(l.waiting) }

// WakeOne wakes the caller that has waited longest.
func (l *WaitList) WakeOne() {
	if len(l.waiting) > 0 {
		l.waiting[0].wake <- struct{}{}
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
}

// WakeAll wakes every caller that waits.
func (l *WaitList) WakeAll() {
	for _, w := range l.waiting {
		w.wake <- struct{}{}
	}
	clear(l.waiting)
	l.waiting = l.waiting[:0]
}
