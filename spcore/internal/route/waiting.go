package route

import (
	"iter"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// waiting is a message that no worker has. Unless an earlier waiting one conflicts
// with it, it is in the queue that says where it can go.
type waiting[T any] struct {
	Message[T]
	entry claim.Entry[*waiting[T]]
	position[T]
}

// queueFor returns where m, which is not blocked, belongs.
func (r *Router[T]) queueFor(m *waiting[T]) *queue[T] {
	w, tied, ok := r.workerFor(&m.Ticket)
	var c *history[T]
	if r.Failing() {
		c = r.failed[m.Order]
	}
	switch {
	case c != nil && c.delayed:
		return &r.delayed
	case !ok:
		return &r.parked
	case c != nil && c.suspect && (!tied || w == r.search.tester):
		return &r.suspects
	case c != nil && c.suspect:
		return &r.parked
	case w != nil && w.takes(m):
		return &w.queue
	case !tied:
		return &r.anyone
	}
	return &r.parked
}

// place is called after every change that may let m go sooner.
func (r *Router[T]) place(m *waiting[T]) {
	if m.entry.Blocked() {
		m.dequeue()
	} else if q := r.queueFor(m); q != m.queue {
		m.dequeue()
		q.push(m)
	}
}

// remove takes m out of the router, which may then use it for another message.
func (r *Router[T]) remove(m *waiting[T]) {
	m.dequeue()
	r.waiting--
	r.waitingCost -= costOf(m.Set)
	r.order.Remove(&m.entry)
	m.Message = Message[T]{}
	r.spareWaiting.put(m)
}

// costOf is about the memory that a waiting message takes besides its bytes.
func costOf(claims claim.Set) int { return WaitingCost + ClaimCost*len(claims.More()) }

// replace places the messages of q anew.
func (r *Router[T]) replace(q *queue[T]) {
	for _, m := range q.all() {
		r.place(m)
	}
}

// checkedTop returns the oldest message of q. A change that only holds messages back
// need not visit them all, because it is noticed here.
func (r *Router[T]) checkedTop(q *queue[T]) *waiting[T] {
	for q.Len() > 0 {
		m := q.top()
		r.place(m)
		if m.queue == q {
			return m
		}
	}
	return nil
}

func (r *Router[T]) queues() iter.Seq[*queue[T]] {
	return func(yield func(*queue[T]) bool) {
		for _, q := range []*queue[T]{&r.anyone, &r.parked, &r.suspects, &r.delayed} {
			if !yield(q) {
				return
			}
		}
		for _, w := range r.live {
			if !yield(&w.queue) {
				return
			}
		}
	}
}
