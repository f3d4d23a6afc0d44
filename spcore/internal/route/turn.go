package route

import "math"

// This file finds out whether an earlier message could explain a failure, for the policy in patient.go.

// beginTry is called when a message that has failed is about to go to w.
func (r *Router[T]) beginTry(m *waiting[T], c *history[T], w *Worker[T]) {
	c.inTurn = c.inTurn && r.amongItsLike(c) || m.Order <= r.earliestUnfinished()
	c.oldest = !r.delayed.hasBefore(m) && !r.suspects.hasBefore(m) && (w != r.search.tester || w.unfinished == 0)
}

// amongItsLike is likeRejected if no message has failed for another reason meanwhile. Such a message need not be
// the oldest to be rejected, or else each of many would wait for the followers of the one before it.
func (r *Router[T]) amongItsLike(c *history[T]) bool {
	return r.likeRejected(c) && r.patient.causeChanged < c.first
}

// earliestUnfinished returns the lowest Order of a message that has not failed, and does not wait behind one that has.
func (r *Router[T]) earliestUnfinished() uint64 {
	p := &r.patient
	if p.earliest != 0 {
		return p.earliest
	}
	earliest := min(r.anyone.topOrder(), r.parked.topOrder())
	for _, w := range r.live {
		if w != r.search.tester || !r.search.testing {
			earliest = min(earliest, w.Link.Earliest(), w.queue.topOrder())
		}
		if w.forgotten != 0 {
			earliest = 1
		}
		for kept := range w.kept.Iter() {
			earliest = min(earliest, kept.order)
		}
	}
	if earliest != math.MaxUint64 { // or else the next message would lower it
		p.earliest = earliest
	}
	return earliest
}
