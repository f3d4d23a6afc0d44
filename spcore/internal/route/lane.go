package route

import (
	"container/heap"
	"iter"
	"slices"
)

// maxSpareLanes bounds what a burst of keys leaves behind.
const maxSpareLanes = 1024

// lane is the state of one key. It exists while messages of the key wait or are
// unfinished. A waiting message with no key has a lane to itself.
type lane[T any] struct {
	key uint64
	// strict is set by the first ordered message: from then on one worker has the key at a time.
	strict bool
	// draining holds back what waits until no worker has the key. It then goes to target, if set.
	draining bool
	target   *Worker[T]
	holds    []hold[T]
	finished int // since the last balance

	first, last *node[T] // the waiting messages, by Order
	length      int
	queue       *queue[T]
	index       int // in queue
}

// hold says that a worker has unfinished messages of a lane.
type hold[T any] struct {
	worker *Worker[T]
	count  int // unfinished messages on the worker's present link
	// stale is set if the worker may be at messages from an earlier link.
	stale bool
}

type node[T any] struct {
	Message[T]
	next *node[T]
}

func (l *lane[T]) before(other *lane[T]) bool { return l.first.Order < other.first.Order }

// insert is quick for the newest message and for the oldest.
func (l *lane[T]) insert(m Message[T]) {
	at := &l.first
	if l.last != nil && l.last.Order < m.Order {
		at = &l.last.next
	}
	for *at != nil && (*at).Order < m.Order {
		at = &(*at).next
	}
	*at = &node[T]{Message: m, next: *at}
	l.length++
	if (*at).next == nil {
		l.last = *at
	}
}

func (l *lane[T]) pop() Message[T] {
	n := l.first
	l.first, l.length = n.next, l.length-1
	if l.first == nil {
		l.last = nil
	}
	return n.Message
}

func (l *lane[T]) holdOf(w *Worker[T]) int {
	for i := range l.holds {
		if l.holds[i].worker == w {
			return i
		}
	}
	return -1
}

// laneOf returns the lane of t, which the caller must place.
func (r *Router[T]) laneOf(t *Ticket) *lane[T] {
	l := r.lanes[t.Key]
	if l == nil {
		if last := len(r.spare) - 1; last >= 0 {
			l, r.spare = r.spare[last], r.spare[:last]
		} else {
			l = new(lane[T])
		}
		l.key = t.Key
		if t.Key != 0 {
			r.lanes[t.Key] = l
		}
	}
	if t.Ordered && t.Key != 0 {
		l.strict, r.barrier.sawOrdered = true, true
	}
	return l
}

// follows reports whether w's messages count as holds. What a plain worker was
// written says nothing of what it has done, so only hashing has a use for them.
func (r *Router[T]) follows(w *Worker[T], key uint64) bool {
	return key != 0 && (w.Kind != Plain || r.cfg.HashPlain)
}

func (r *Router[T]) hold(l *lane[T], w *Worker[T]) {
	if !r.follows(w, l.key) {
		return
	}
	l.target = nil
	if i := l.holdOf(w); i >= 0 {
		l.holds[i].count++
	} else {
		l.holds = append(l.holds, hold[T]{worker: w, count: 1})
	}
}

func (r *Router[T]) release(w *Worker[T], key uint64) {
	if !r.follows(w, key) {
		return
	}
	l := r.lanes[key]
	i := l.holdOf(w)
	l.finished++
	l.holds[i].count--
	if l.holds[i].count == 0 && !l.holds[i].stale {
		r.dropHold(l, i)
	} else if l.draining && l.unfinished() == 0 {
		l.draining, l.target = false, nil // a stale hold may last, and the key cannot leave it
		r.place(l)
	}
}

func (l *lane[T]) unfinished() (n int) {
	for _, h := range l.holds {
		n += h.count
	}
	return n
}

func (r *Router[T]) dropHold(l *lane[T], i int) {
	l.holds = slices.Delete(l.holds, i, i+1)
	l.draining = l.draining && len(l.holds) > 0
	r.place(l)
}

// workerFor returns the only worker that may have l's next message, or nil for any.
// It is not ok if none may.
func (r *Router[T]) workerFor(l *lane[T]) (w *Worker[T], ok bool) {
	switch {
	case l.key != 0 && r.barrier.holdsKeys():
		return nil, false
	case !l.strict:
		return nil, true
	case len(l.holds) > 1 || l.draining:
		return nil, false
	case len(l.holds) == 1:
		w = l.holds[0].worker
		return w, w.usable()
	case r.hashing():
		return r.rendezvous(l.key), true
	case l.target != nil && l.target.usable():
		return l.target, true
	}
	return nil, true
}

// queueFor returns where l, which has a waiting message, belongs.
func (r *Router[T]) queueFor(l *lane[T]) *queue[T] {
	w, ok := r.workerFor(l)
	c := r.search.failed[l.first.Order]
	free := !l.strict || len(l.holds) == 0
	switch {
	case c != nil && c.delayed:
		return &r.delayed
	case !ok:
		return &r.parked
	case c != nil && c.suspect && (free || w == r.search.tester):
		return &r.suspects
	case c != nil && c.suspect:
		return &r.parked
	case w != nil && w.takesFirst(l):
		return &w.queue
	case free:
		return &r.anyone
	}
	return &r.parked
}

// place is called after every change of l. It queues the lane, or forgets it if it is idle.
func (r *Router[T]) place(l *lane[T]) {
	if l.first != nil {
		r.queueFor(l).take(l)
		return
	}
	l.dequeue()
	if len(l.holds) == 0 {
		delete(r.lanes, l.key)
		if len(r.spare) < maxSpareLanes {
			*l = lane[T]{holds: l.holds}
			r.spare = append(r.spare, l)
		}
	}
}

// replace places the lanes of q anew.
func (r *Router[T]) replace(q *queue[T]) {
	for _, l := range slices.Clone(*q) {
		r.place(l)
	}
}

// replaceAll places every waiting lane anew.
func (r *Router[T]) replaceAll() {
	for q := range r.queues() {
		r.replace(q)
	}
}

// checkedTop returns the oldest lane of q. A change that only holds lanes back
// need not visit them all, because it is noticed here.
func (r *Router[T]) checkedTop(q *queue[T]) *lane[T] {
	for q.Len() > 0 {
		l := q.top()
		to := r.queueFor(l)
		if to == q {
			return l
		}
		to.take(l)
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

// queue is a heap of lanes, by the Order of their first waiting message.
type queue[T any] []*lane[T]

func (q queue[T]) top() *lane[T] {
	if len(q) == 0 {
		return nil
	}
	return q[0]
}

// take moves l to its place in q.
func (q *queue[T]) take(l *lane[T]) {
	if l.queue == q {
		heap.Fix(q, l.index)
		return
	}
	l.dequeue()
	heap.Push(q, l)
}

func (l *lane[T]) dequeue() {
	if l.queue != nil {
		heap.Remove(l.queue, l.index)
	}
}

func (q queue[T]) Len() int           { return len(q) }
func (q queue[T]) Less(i, j int) bool { return q[i].before(q[j]) }

func (q queue[T]) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue[T]) Push(x any) {
	l := x.(*lane[T])
	l.queue, l.index = q, len(*q)
	*q = append(*q, l)
}

func (q *queue[T]) Pop() any {
	last := len(*q) - 1
	l := (*q)[last]
	(*q)[last], *q, l.queue = nil, (*q)[:last], nil
	return l
}
