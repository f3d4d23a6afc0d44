package core

import (
	"context"
	"math/rand/v2"
	"time"
)

// backoff yields pauses that double from min to max, each cut short at random
// by up to half so that peers which failed together do not return together.
type backoff struct {
	min, max, last time.Duration
	failures       int
}

func (b *backoff) next() time.Duration {
	b.failures++
	b.last = max(b.min, 2*min(b.last, b.max/2))
	return b.last - rand.N(b.last/2+1)
}

func (b *backoff) reset() { b.last, b.failures = 0, 0 }

// pause waits for d, or for ctx to end.
func pause(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
