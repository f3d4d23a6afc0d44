// Package cond has waits that end with a context.
package cond

import (
	"context"
	"sync"
	"time"
)

// Cond is guarded by the mutex that its waiters pass. The zero value works.
type Cond struct {
	changed chan struct{} // nil while nobody waits
}

// Wait releases mu until ready, which is called with mu held, is true.
func (c *Cond) Wait(ctx context.Context, mu *sync.Mutex, ready func() bool) error {
	for !ready() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if c.changed == nil {
			c.changed = make(chan struct{})
		}
		changed := c.changed
		mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		mu.Lock()
	}
	return nil
}

// Broadcast has all waiters check again.
func (c *Cond) Broadcast() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Sleep waits for d, and returns false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Closed reports whether c is closed, without waiting. Nothing may be sent on c.
func Closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
