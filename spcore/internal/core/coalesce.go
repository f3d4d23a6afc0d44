package core

import (
	"time"

	"github.com/gammazero/deque"
)

const (
	// burstGap is the most time between two sends of a burst.
	burstGap = 10 * time.Microsecond
	// worthwhile is the number of messages for which waking a poller pays.
	worthwhile = 2
	// maxMinBurst bounds how long a burst must be before coalescing is tried again.
	maxMinBurst = 1024
)

// coalescer decides whether a sender writes its message itself or leaves it to the
// poller. Writing at once has the lowest latency, while leaving it lets the next
// messages join the same system call. No timer is involved: messages collect for
// just as long as the poller takes to come.
//
// Coalescing starts when sends follow each other closely. A caller that waits for
// each answer can look like that too, so every try that collects nothing doubles
// the burst that the next try needs.
type coalescer struct {
	marked deque.Deque[*Link]

	active          bool
	sends           int // since the last decision
	lastWrite       time.Time
	burst, minBurst int
	// awaited is a link whose write was last left to the poller.
	awaited *Link
}

// Flush sees to it that a message that was just added to l's outbox is written. A
// sender that has half filled the outbox writes it itself, so as not to outrun the
// poller. Flush may release the mutex.
func (s *Socket) Flush(l *Link) {
	if l.HalfFull() {
		l.flushNow()
		return
	}
	c := &s.coalescer
	c.sends++
	switch {
	case l.scheduled:
	case !l.CanWrite() || c.shouldCoalesce(l):
		l.FlushSoon()
	default:
		l.Write()
		c.lastWrite = time.Now()
	}
}

// Mark notes l for FlushMarked. It is for a caller that has more to add, or that
// must not release the mutex yet.
func (s *Socket) Mark(l *Link) {
	if !l.marked {
		l.marked = true
		s.coalescer.marked.PushBack(l)
	}
}

// FlushMarked flushes the marked links, and reports whether there was any. It may release the mutex.
func (s *Socket) FlushMarked() (flushed bool) {
	for ; s.coalescer.marked.Len() > 0; flushed = true {
		l := s.coalescer.marked.PopFront()
		l.marked = false
		s.Flush(l)
	}
	return flushed
}

// Coalescing reports whether sends come faster than they could be written one by one.
func (s *Socket) Coalescing() bool { return s.coalescer.active }

// shouldCoalesce decides for a link that the poller is not yet due to flush.
func (c *coalescer) shouldCoalesce(l *Link) bool {
	if c.awaited != nil && c.awaited.scheduled && !c.awaited.writeEnded {
		return true
	}
	switch {
	case c.active && c.sends >= worthwhile:
		c.minBurst /= 2
	case c.active:
		c.active, c.burst, c.minBurst = false, 0, min(2*c.minBurst+1, maxMinBurst)
	case time.Since(c.lastWrite) > burstGap:
		c.burst = 0
	default:
		c.burst++
		c.active = c.burst > c.minBurst
	}
	c.sends, c.awaited = 0, nil
	if c.active {
		c.awaited = l
	}
	return c.active
}
