package route

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// maxEagerPause bounds the doubling pause between tries during an outage.
const maxEagerPause = 30 * time.Second

// eager is the policy for failures of a router with no OutageTimeout. Every failure counts, and a
// message goes again at once. It is rejected at MaxDeliveries if one that was sent after
// its first failure has succeeded, or if there is no other to try.
type eager struct {
	// rejectedUnproven is set when a message is rejected because there was no other
	// to try. That is not done again until some message has succeeded.
	rejectedUnproven bool
	// pause is the length of the last wait between tries, and pauseEnds is when it is over.
	pause, pauseEnds time.Duration
}

// decideEagerly reports whether to reject m.
func (r *Router[T]) decideEagerly(m *Message[T], c *history[T], f *failure[T]) bool {
	e, limit := &r.eager, r.cfg.MaxDeliveries
	proven := r.proven(m.Order, c) || limit == 1 && !f.worker.failing
	lone := !e.rejectedUnproven && r.lone(&m.Ticket, f.followers)
	if limit > 0 && c.failures >= limit && r.credible(f.worker, f.kind) && (proven || lone) {
		e.rejectedUnproven = !proven
		return true
	}
	// Its last try waits until others have shown whether anything works.
	c.delayed = c.failures >= max(limit-1, 1) && (limit == 0 || !proven && !lone)
	if c.delayed && e.pauseEnds == 0 {
		e.pause = min(max(2*e.pause, minPause), maxEagerPause)
		e.pauseEnds = r.now + e.pause
	}
	return false
}

// lone reports whether there is nothing left to try: all other messages come
// after the one that has failed, or after a few that fail too.
func (r *Router[T]) lone(failed *Ticket, followers []*Ticket) bool {
	if r.atWorkers() > 1+len(followers)+r.repeats {
		return false
	}
	stuck, unproven := make(claim.Union), 1
	for _, t := range append(followers, failed) {
		stuck.Add(t.Set)
	}
	for q := range r.queues() {
		for _, m := range q.all() {
			if stuck.Conflicts(m.Set) {
				continue
			}
			if c := r.failed[m.Order]; c == nil || !c.alone || unproven == fewFailures {
				return false
			}
			unproven++
		}
	}
	return true
}

func (r *Router[T]) atWorkers() (n int) {
	for _, w := range r.live {
		n += w.unfinished
	}
	return n
}

// eagerSuccess is told whether the message was sent later than all that had succeeded.
func (r *Router[T]) eagerSuccess(newer bool) {
	if newer {
		r.eager.pause = 0
	}
	for _, m := range r.delayed.all() {
		if r.proven(m.Order, r.failed[m.Order]) {
			r.undelay(m)
		}
	}
}

func (r *Router[T]) tickEagerly() {
	if e := &r.eager; e.pauseEnds != 0 && r.now >= e.pauseEnds {
		e.pauseEnds = 0
		for _, c := range r.failed {
			c.delayed = false
		}
		r.replace(&r.delayed)
	}
}
