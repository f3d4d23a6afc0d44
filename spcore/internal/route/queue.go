package route

import (
	"container/heap"
	"math"
)

// queue holds messages, and finds the one with the lowest Order. Most come in order and go
// into a list, which takes the same time at any length. The others go into a heap.
type queue[T any] struct {
	first, last *waiting[T]
	late        orderHeap[T]
	length      int
}

// position is a message's place in a queue.
type position[T any] struct {
	queue      *queue[T]
	prev, next *waiting[T]
	index      int // in the heap, or -1 in the list
}

// Len returns the number of messages.
func (q *queue[T]) Len() int { return q.length }

func (q *queue[T]) top() *waiting[T] {
	if len(q.late) > 0 && (q.first == nil || q.late[0].Order < q.first.Order) {
		return q.late[0]
	}
	return q.first
}

// topOrder returns the lowest Order, or math.MaxUint64.
func (q *queue[T]) topOrder() uint64 {
	if q.length == 0 {
		return math.MaxUint64
	}
	return q.top().Order
}

// hasBefore reports whether q has an older message than m.
func (q *queue[T]) hasBefore(m *waiting[T]) bool { return q.topOrder() < m.Order }

// all returns the messages in no special order. The caller may change q meanwhile.
func (q *queue[T]) all() []*waiting[T] {
	all := make([]*waiting[T], 0, q.length)
	for m := q.first; m != nil; m = m.next {
		all = append(all, m)
	}
	return append(all, q.late...)
}

func (q *queue[T]) push(m *waiting[T]) {
	q.length++
	m.queue, m.index = q, -1
	switch {
	case q.last == nil:
		q.first, q.last = m, m
	case q.last.Order <= m.Order:
		m.prev, q.last.next, q.last = q.last, m, m
	default:
		heap.Push(&q.late, m)
	}
}

// dequeue takes m out of its queue, if it is in one.
func (m *waiting[T]) dequeue() {
	q := m.queue
	if q == nil {
		return
	}
	q.length--
	if m.index >= 0 {
		heap.Remove(&q.late, m.index)
	} else {
		q.unlink(m)
	}
	m.position = position[T]{}
}

func (q *queue[T]) unlink(m *waiting[T]) {
	if m.prev == nil {
		q.first = m.next
	} else {
		m.prev.next = m.next
	}
	if m.next == nil {
		q.last = m.prev
	} else {
		m.next.prev = m.prev
	}
}

// orderHeap implements heap.Interface.
type orderHeap[T any] []*waiting[T]

func (h orderHeap[T]) Len() int           { return len(h) }
func (h orderHeap[T]) Less(i, j int) bool { return h[i].Order < h[j].Order }

func (h orderHeap[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *orderHeap[T]) Push(x any) {
	m := x.(*waiting[T])
	m.index = len(*h)
	*h = append(*h, m)
}

func (h *orderHeap[T]) Pop() any {
	last := len(*h) - 1
	m := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return m
}
