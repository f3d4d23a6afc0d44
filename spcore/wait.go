package spcore

import (
	"context"
	"slices"
	"sync"
	"time"
)

// patience is how long one call may wait.
type patience struct {
	ctx context.Context
	// timeout is 0 for none, and negative for no waiting at all.
	timeout time.Duration
	// deadline is set by the first wait, so a call that need not wait reads no clock.
	deadline time.Time
}

// atMost returns the patience of a call with an explicit timeout, where zero does not wait.
func atMost(timeout time.Duration) patience {
	if timeout == 0 {
		timeout = -1
	}
	return patience{ctx: background, timeout: timeout}
}

// exhausted returns the error for a call that may not wait any longer.
func (p *patience) exhausted() error {
	if err := p.ctx.Err(); err != nil {
		return err
	}
	if p.timeout != 0 && p.deadline.IsZero() {
		p.deadline = time.Now().Add(p.timeout)
	}
	if !p.deadline.IsZero() && time.Until(p.deadline) <= 0 {
		return ErrTimeout
	}
	return nil
}

// waitList is a condition variable whose waits can time out or be canceled,
// and that allocates nothing once it is warm. The socket's mutex guards it.
type waitList struct {
	waiting []*waiter
	spare   []*waiter
}

type waiter struct {
	wake  chan struct{}
	timer *time.Timer
}

// maxSpareWaiters bounds what a burst of callers leaves behind.
const maxSpareWaiters = 64

// wait releases mu until it is woken or p runs out. Callers check their
// condition again before they check p, so that no wake-up is lost.
func (l *waitList) wait(mu *sync.Mutex, p *patience) {
	var w *waiter
	if last := len(l.spare) - 1; last >= 0 {
		w, l.spare = l.spare[last], l.spare[:last]
	} else {
		w = &waiter{wake: make(chan struct{}, 1)}
	}
	l.waiting = append(l.waiting, w)
	mu.Unlock()
	woken := w.sleep(p)
	mu.Lock()
	if !woken {
		if i := slices.Index(l.waiting, w); i >= 0 {
			l.waiting = slices.Delete(l.waiting, i, i+1)
		} else {
			<-w.wake
		}
	}
	if len(l.spare) < maxSpareWaiters {
		l.spare = append(l.spare, w)
	}
}

func (w *waiter) sleep(p *patience) (woken bool) {
	var expired <-chan time.Time
	if !p.deadline.IsZero() {
		if w.timer == nil {
			w.timer = time.NewTimer(time.Until(p.deadline))
		} else {
			w.timer.Reset(time.Until(p.deadline))
		}
		defer w.timer.Stop()
		expired = w.timer.C
	}
	select {
	case <-w.wake:
		return true
	case <-p.ctx.Done():
	case <-expired:
	}
	return false
}

// until waits for done to be true.
func (l *waitList) until(mu *sync.Mutex, p *patience, done func() bool) error {
	for !done() {
		if err := p.exhausted(); err != nil {
			return err
		}
		l.wait(mu, p)
	}
	return nil
}

func (l *waitList) wakeOne() {
	if len(l.waiting) > 0 {
		l.waiting[0].wake <- struct{}{}
		l.waiting = slices.Delete(l.waiting, 0, 1)
	}
}

func (l *waitList) wakeAll() {
	for _, w := range l.waiting {
		w.wake <- struct{}{}
	}
	clear(l.waiting)
	l.waiting = l.waiting[:0]
}

// background is the context of the calls that take none.
var background = context.Background()
