package core

import (
	"cmp"
	"math"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// DefaultRecvQueueSize is the number of waiting messages at which a link stops reading.
	DefaultRecvQueueSize = 128
	// pinnedRecvQueueBytes takes its place on a pinned link. One read can bring more
	// messages than that, and the poller and the receiver would wait for each other in turn.
	pinnedRecvQueueBytes = 2 << 20
)

// RecvQueue is one link's part of an [Inbox].
type RecvQueue[R any] struct {
	inbox *Inbox[R]
	fair  *FairQueue[R] // where it takes its turns while it holds messages
	link  *Link
	role  R

	head    wire.Run
	runs    deque.Deque[wire.Run]
	starved bool
	// uncharged is the cost of the read buffer, until a run in it is queued: see AddIf.
	uncharged int

	// Reading stops when count or bytes reaches its limit, and resumes at half of it.
	count, maxCount int
	bytes, maxBytes int
}

// NewRecvQueue returns the queue of a new link.
func NewRecvQueue[R any](in *Inbox[R], l *Link, role R) RecvQueue[R] {
	q := RecvQueue[R]{inbox: in, link: l, role: role, maxCount: cmp.Or(in.depth, DefaultRecvQueueSize), maxBytes: math.MaxInt}
	if in.depth == 0 && l.Placement.CPU >= 0 {
		q.maxCount, q.maxBytes = math.MaxInt, pinnedRecvQueueBytes
	}
	return q
}

// Len returns the number of messages that wait.
func (q *RecvQueue[R]) Len() int { return q.count }

// HasRoom reports whether the link may read on. After false, the queue resumes the link when it has room.
func (q *RecvQueue[R]) HasRoom() bool {
	in := q.inbox
	if q.count >= q.maxCount || q.bytes >= q.maxBytes {
		return false
	}
	full := in.bytes >= in.socket.cfg.MaxQueueBytes
	if full && !q.starved {
		q.starved = true
		in.starved = append(in.starved, q)
	}
	return !full
}

// Add queues a run that has just been read.
func (q *RecvQueue[R]) Add(run wire.Run) {
	in := q.inbox
	q.link.Counts.Received += uint64(run.Count)
	if in.socket.closed {
		return
	}
	run.Buffer.RetainN(run.Count) // each message takes one reference along
	if q.count == 0 {
		q.head, q.fair = run, in.fairQueueOf(q.link)
		q.fair.turns.PushBack(q)
	} else {
		q.runs.PushBack(run)
	}
	q.count += run.Count
	q.bytes += run.Cost
	in.bytes += run.Cost

	// A receiver that has borrowed the poller has done this read itself, and needs no waking.
	if q.fair.borrower.polling == nil || !q.link.Placement.Polled {
		q.fair.WakeOne()
	}
}

// AddIf queues the messages of a run that keep wants. It drops the others in the
// read buffer, so that they take no room in the queue and hold up nothing.
func (q *RecvQueue[R]) AddIf(run wire.Run, keep func(data []byte) bool) {
	all, size := run.Count, 0
	if run.Cost > 0 {
		q.uncharged = run.Cost
	}
	for rest := run.Frames; len(rest) > 0; {
		var m wire.Message
		frame := rest
		rest = q.link.Framing.Cut(rest, &m)
		frame = frame[:len(frame)-len(rest)]
		switch {
		case !keep(m.Data):
			run.Count--
		case run.Count == all:
			size += len(frame)
		default:
			size += copy(run.Frames[size:], frame)
		}
	}
	if run.Count > 0 {
		run.Frames, run.Cost, q.uncharged = run.Frames[:size], q.uncharged, 0
		q.Add(run)
	}
}

// take decodes the oldest message into m, and returns a reference to its memory.
func (q *RecvQueue[R]) take(m *wire.Message) *pool.Buffer {
	q.head.Frames = q.link.Framing.Cut(q.head.Frames, m)
	q.count--
	if q.count == q.maxCount/2 {
		q.link.Resume()
	}
	buffer := q.head.Buffer
	if len(q.head.Frames) > 0 {
		return buffer
	}
	if q.bytes > q.maxBytes/2 && q.bytes-q.head.Cost <= q.maxBytes/2 {
		q.link.Resume()
	}
	q.bytes -= q.head.Cost
	q.inbox.freed(q.head.Cost)
	if q.count > 0 {
		q.head = q.runs.PopFront()
	} else {
		q.head = wire.Run{}
	}
	return buffer
}

// Discard empties the queue, and shows each message to visit unless that is nil.
func (q *RecvQueue[R]) Discard(visit func(*wire.Message)) {
	if q.count == 0 {
		return
	}
	turns := &q.fair.turns
	turns.Remove(turns.Index(func(other *RecvQueue[R]) bool { return other == q }))
	for q.count > 0 {
		var m wire.Message
		buffer := q.take(&m)
		if visit != nil {
			visit(&m)
		}
		buffer.Release()
	}
}
