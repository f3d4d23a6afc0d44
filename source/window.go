package source

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// window lists the records that were read for Conduit and not acked. When it is full
// the source reads no more, and that is what slows the senders.
type window struct {
	log      *slog.Logger
	warnOnce sync.Once
	maxBytes int
	// resized hears of every new size.
	resized func(*sizer)
	// outcomes, if set, hears how long each ack took.
	outcomes *observe.Outcomes
	// lockstep is set while the pipeline takes one batch at a time, and a second for each.
	lockstep atomic.Bool

	mu      sync.Mutex
	changed cond.Cond
	slots   deque.Deque[slot]
	bytes   int
	sizer   sizer
	health  health
	// lastAck is when a slot was last freed, and lastStall when checkStall last acted.
	lastAck, lastStall time.Time
	lastBatchAck       time.Time
	// lastAwaited is the newest record whose sender waits for its ack.
	lastAwaited uint64
}

type slot struct {
	seq       uint64
	size      int
	depth     int // records in the window when this one entered, itself included
	batch     int // the size of the batch that it ends, or 0
	handed    time.Time
	ack, drop func() error
	// These are as in the message.
	sequence                   uint64
	senderHasCopy, redelivered bool
	origin                     record.Place
	receipt                    spcore.Receipt
}

// room waits until the window is not full, and returns what it has free.
func (w *window) room(ctx context.Context) (records, bytes int, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	err = w.changed.Wait(ctx, &w.mu, func() bool { return !w.full() })
	return w.sizer.window() - w.slots.Len(), w.maxBytes - w.bytes, err
}

func (w *window) full() bool { return w.slots.Len() >= w.sizer.window() || w.bytes >= w.maxBytes }

// checkStall widens a window that has been filled and draws no ack.
func (w *window) checkStall() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.slots.Len() < w.sizer.size && !w.full() {
		return
	}
	filled := w.slots.At(min(w.sizer.size, w.slots.Len()) - 1).handed
	if min(time.Since(filled), time.Since(w.lastAck), time.Since(w.lastStall)) < w.sizer.stallTime() {
		return
	}
	w.lastStall = time.Now()
	if w.full() {
		w.warnOnce.Do(func() {
			w.log.Warn("the pipeline is not acking, so senders wait; if its destination has sdk.batch.size, set sdk.batch.delay too", "records", w.slots.Len())
		})
	}
	if w.bytes < w.maxBytes && w.sizer.stalled(w.slots.Len()) {
		w.resized(&w.sizer)
		w.changed.Broadcast()
	}
}

// progress returns the oldest slot, the number of slots, and how long there have been some and no ack.
func (w *window) progress() (oldest slot, records int, idle time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.slots.Len() == 0 {
		return oldest, 0, 0
	}
	oldest = w.slots.Front()
	return oldest, w.slots.Len(), min(time.Since(oldest.handed), time.Since(w.lastAck))
}

// awaitAck reports whether an ack came in time. It is called with mu held.
func (w *window) awaitAck(ctx context.Context, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	before := w.slots.Len()
	return w.changed.Wait(ctx, &w.mu, func() bool { return w.slots.Len() < before }) == nil
}

// holds reports whether the record at seq, which has entered, is not acked yet.
func (w *window) holds(seq uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.released(seq)
}

func (w *window) released(seq uint64) bool { return w.slots.Len() == 0 || w.slots.Front().seq > seq }

// awaitRelease waits, for timeout at most, until the record at seq is acked.
func (w *window) awaitRelease(ctx context.Context, seq uint64, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	w.mu.Lock()
	defer w.mu.Unlock()
	_ = w.changed.Wait(ctx, &w.mu, func() bool { return w.released(seq) })
}

// handOver notes that the records numbered above after, up to through, go to Conduit now as one batch.
func (w *window) handOver(after, through uint64) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	batch := 0
	for i := range w.slots.Len() {
		if s := w.slots.At(i); s.seq > after && s.seq <= through {
			batch++
			s.handed, s.batch = now, 0
			if s.seq == through {
				s.batch = batch
			}
			w.slots.Set(i, s)
		}
	}
}

// saturated reports whether the pipeline is known to have more work than it can finish promptly.
func (w *window) saturated() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.sizer.saturated
}

// crawls reports whether late acks have left the window so small that the pipeline does a few dozen records a second at most.
func (w *window) crawls() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.sizer.saturated && w.sizer.size < 2*smallWindow
}

// held returns the number of records in the window, and the age of the oldest.
func (w *window) held() (records int, oldest time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.slots.Len() > 0 {
		oldest = time.Since(w.slots.Front().handed)
	}
	return w.slots.Len(), oldest
}

// add enters messages that are on their way to Conduit.
func (w *window) add(messages []message) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range messages {
		m := &messages[i]
		s := slot{seq: m.seq, size: m.size(), depth: w.slots.Len() + 1, handed: now, ack: m.ack, drop: m.drop, origin: m.place, receipt: m.receipt}
		s.sequence, s.senderHasCopy, s.redelivered = m.sequence, m.senderHasCopy, m.redelivered
		if i == len(messages)-1 {
			s.batch = len(messages)
		}
		w.slots.PushBack(s)
		w.bytes += m.size()
		if m.awaited {
			w.lastAwaited = m.seq
		}
	}
}

// ack frees every slot up to seq. Conduit's acks can overtake each other or go
// missing, but each follows the handling of all earlier records.
func (w *window) ack(seq uint64) error {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	defer w.changed.Broadcast()
	for !w.released(seq) {
		s := w.pop(now)
		if w.measure(&s, now) {
			w.resized(&w.sizer)
		}
		if err := w.confirm(&s, now); err != nil {
			return err
		}
	}
	return nil
}

func (w *window) pop(now time.Time) slot {
	s := w.slots.PopFront()
	w.bytes, w.lastAck = w.bytes-s.size, now
	return s
}

func (w *window) confirm(s *slot, now time.Time) error {
	w.health.succeeded(s.sequence)
	if w.outcomes != nil {
		w.outcomes.Add(now.Sub(s.handed), nil)
	}
	if s.ack == nil {
		return nil
	}
	return s.ack()
}

// measure gives the sizer the ack of s, and reports whether the size changed.
func (w *window) measure(s *slot, now time.Time) bool {
	took := now.Sub(s.handed)
	if !w.lockstep.Load() {
		return w.sizer.observe(s.depth, took)
	}
	if s.batch == 0 {
		return false // only the last record of a batch counts, since all of it is acked together
	}
	// The window is to fit the workers behind this relay. So leave out the second that
	// this Conduit takes to ack, and the time for which the batch waited behind the last.
	took, w.lastBatchAck = max(min(took-ackPeriod, now.Sub(w.lastBatchAck)), 0), now
	changed := s.batch == 1 && w.sizer.observe(1, took)
	return w.sizer.observe(s.depth, took) || changed
}

// awaitAcks waits until all records are acked whose senders wait for that, for as long as acks keep coming.
func (w *window) awaitAcks(ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for !w.released(w.lastAwaited) {
		if !w.awaitAck(ctx, 2*ackPeriod) {
			return
		}
	}
}
