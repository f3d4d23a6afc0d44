package route

import "slices"

// This file tells a bad message from an outage of the target, for the policy in patient.go.

// mayBeOutage reports whether a failure of the message's own may be the target's fault.
func (r *Router[T]) mayBeOutage(m *Message[T], c *history[T], f *failure[T]) bool {
	if f.verdict == TargetDown || f.noOutage {
		c.unproven = false // no success would change this
		return !f.noOutage
	}
	like := r.likeRejected(c)
	c.unproven = !like && !r.worksSince(m, c, f)
	// If the target was down for several of its tries, a success shows only that it was back for a
	// while. That another message has failed since then suggests that it is down again.
	downAgain := !like && c.doubted > 1 && r.patient.newFailure
	return c.unproven || downAgain || r.widespread()
}

// worksSince reports whether a success shows that f is no outage.
func (r *Router[T]) worksSince(m *Message[T], c *history[T], f *failure[T]) bool {
	// After a nack only that worker's success counts, since its own connection may be broken.
	if c.provenAt(f.worker, m.Order) || f.kind != nacked && r.proven(m.Order, c) {
		return true
	}
	// With nothing else left to try, it is enough that a later message was done at about the same time. That is so
	// if this one was left unanswered or answered badly, or if it failed among others that have been found bad since.
	p := &r.patient
	meanwhile := f.kind == timedOut || f.replied || p.successes > c.successesBefore && p.series.last > c.since
	return meanwhile && r.waiting+r.atWorkers() == len(r.failed) && r.lastDone() > m.Order
}

// lastDone returns the highest Order among the last successes of the workers.
func (r *Router[T]) lastDone() (order uint64) {
	for _, w := range slices.Concat(r.live, r.lost) {
		order = max(order, w.lastDone)
	}
	return order
}

// failing is called for a failure, and counts that message too. It leaves out those
// that wait behind another failed one, since they cannot be tried.
func (r *Router[T]) failing() int { return 1 + r.suspects.Len() + r.delayed.Len() }

// widespread also looks at the messages that have just been rejected, since a slow stream never has many at once.
func (r *Router[T]) widespread() bool {
	p := &r.patient
	lately := r.now <= p.series.last+memory && p.series.count >= max(fewFailures, (p.successes-p.series.successesBefore)/seriesShare)
	return lately || r.failing() > max(fewFailures, (p.successes-p.successesBefore)/rareShare)
}

// likeRejected reports whether a message fails for the same reason as one that has been rejected, and began to by
// then or just after. The evidence against an outage then holds for it too, or else the last message of all
// would wait for a success that never comes.
func (r *Router[T]) likeRejected(c *history[T]) bool {
	last := &r.patient.rejected
	return c.kind == nacked && c.cause == last.cause && last.at != 0 && c.since <= last.at+2*minPause
}

// noteRejection is told whether a success at the worker that nacked the message has ruled out an outage.
func (r *Router[T]) noteRejection(c *history[T], proven bool) {
	p := &r.patient
	if proven {
		p.rejected.cause, p.rejected.at, p.rejected.successesBefore = c.cause, r.now, p.successesBefore
	}
	if p.series.count == 0 || r.now > p.series.last+memory {
		p.series.count, p.series.successesBefore = 0, p.successesBefore
	}
	p.series.count++
	p.series.last = r.now
}

// endOutage lets all workers share the messages that were nacked during an outage. The search would give them to one.
func (r *Router[T]) endOutage() {
	for order, c := range r.failed {
		if c.kind == nacked && (!c.alone || c.doubted > 0) {
			delete(r.failed, order)
		}
	}
	r.patient.earliest = 0
	r.replace(&r.suspects)
	r.replace(&r.delayed)
	r.replace(&r.parked)
}
