package spcore

import (
	"cmp"
	"context"
	"io"
	"math"
	"sync/atomic"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/worker"
)

const (
	// defaultRecvQueueSize is the number of waiting messages at which a link stops reading.
	defaultRecvQueueSize = 128
	// pinnedRecvQueueBytes takes its place on a pinned link. One read can bring
	// more than that many, and worker and receiver would wait for each other in turn.
	pinnedRecvQueueBytes = 2 << 20
)

// inbox holds received messages until callers take them, one from each link in
// turn. Messages stay in the buffers into which they were read. P is the role
// of the links.
type inbox[P any] struct {
	socket *socket
	depth  int // messages per link; 0 for the default
	// drained, if set, reports that no further message can come.
	drained func() bool

	turns   deque.Deque[*feed[P]] // the feeds that hold messages
	bytes   int
	starved []*feed[P] // paused because bytes is at its limit

	receivers waitList
	polling   bool          // a receiver has borrowed the poller, and waits there
	wakeups   atomic.Uint32 // what a spinning receiver watches

	// watched is the Done channel of the context that interrupts the poller. It
	// outlives the call, so a loop that passes one context registers it once.
	watched <-chan struct{}
	unwatch func() bool
}

// feed is one link's part of an inbox.
type feed[P any] struct {
	inbox *inbox[P]
	link  *link
	role  P

	head    wire.Run
	runs    deque.Deque[wire.Run]
	starved bool

	// Reading stops when count or bytes reaches its limit, and resumes at half of it.
	count, maxCount int
	bytes, maxBytes int
}

func (in *inbox[P]) newFeed(l *link, role P) feed[P] {
	f := feed[P]{inbox: in, link: l, role: role, maxCount: cmp.Or(in.depth, defaultRecvQueueSize), maxBytes: math.MaxInt}
	if in.depth == 0 && l.placement.CPU >= 0 {
		f.maxCount, f.maxBytes = math.MaxInt, pinnedRecvQueueBytes
	}
	return f
}

func (f *feed[P]) full() bool { return f.count >= f.maxCount || f.bytes >= f.maxBytes }

// wantsInput implements part of role.
func (f *feed[P]) wantsInput() bool {
	in := f.inbox
	if f.full() {
		return false
	}
	full := in.bytes >= in.socket.opts.MaxQueueBytes
	if full && !f.starved {
		f.starved = true
		in.starved = append(in.starved, f)
	}
	return !full
}

// add queues a run that has just been read.
func (f *feed[P]) add(run wire.Run) {
	in := f.inbox
	f.link.counts.Received += uint64(run.Count)
	if in.socket.closed {
		return
	}
	run.Buffer.Retain()
	if f.count == 0 {
		f.head = run
		in.turns.PushBack(f)
	} else {
		f.runs.PushBack(run)
	}
	f.count += run.Count
	f.bytes += run.Cost
	in.bytes += run.Cost

	// While a receiver has the poller, it is the one who reads the polled links.
	if !in.polling || !f.link.placement.Polled {
		in.wakeOne()
	}
}

// take decodes the feed's oldest message into m, and returns a reference to its memory.
func (f *feed[P]) take(m *wire.Message) *pool.Buffer {
	f.head.Frames = f.link.framing.Cut(f.head.Frames, m)
	f.count--
	if f.count == f.maxCount/2 {
		f.link.resume()
	}
	buffer := f.head.Buffer
	if len(f.head.Frames) > 0 {
		return buffer.Retain()
	}
	if f.bytes > f.maxBytes/2 && f.bytes-f.head.Cost <= f.maxBytes/2 {
		f.link.resume()
	}
	f.bytes -= f.head.Cost
	f.inbox.freed(f.head.Cost)
	if f.count > 0 {
		f.head = f.runs.PopFront()
	} else {
		f.head = wire.Run{}
	}
	return buffer
}

// discard empties the feed, and shows each message to visit.
func (f *feed[P]) discard(visit func(*wire.Message)) {
	if f.count == 0 {
		return
	}
	turns := &f.inbox.turns
	turns.Remove(turns.Index(func(other *feed[P]) bool { return other == f }))
	for f.count > 0 {
		var m wire.Message
		buffer := f.take(&m)
		visit(&m)
		buffer.Release()
	}
}

func (in *inbox[P]) freed(bytes int) {
	in.bytes -= bytes
	if len(in.starved) == 0 || in.bytes > in.socket.opts.MaxQueueBytes/2 {
		return
	}
	for _, f := range in.starved {
		f.starved = false
		f.link.resume()
	}
	in.starved = nil
}

// next takes the message whose turn it is. There must be one.
func (in *inbox[P]) next(m *wire.Message) (*feed[P], *pool.Buffer) {
	f := in.turns.Front()
	buffer := f.take(m)
	if f.count == 0 {
		in.turns.PopFront()
	} else if in.turns.Len() > 1 {
		in.turns.PushBack(in.turns.PopFront())
	}
	if (in.polling || len(in.receivers.waiting) > 0) && !in.empty() {
		in.wakeOne()
	}
	return f, buffer
}

// nextSize returns the size of the message whose turn it is. There must be one.
func (in *inbox[P]) nextSize() int {
	var m wire.Message
	f := in.turns.Front()
	f.link.framing.Cut(f.head.Frames, &m)
	return m.Size()
}

func (in *inbox[P]) empty() bool { return in.turns.Len() == 0 }

// await returns nil once there is a message. It may release the mutex.
func (in *inbox[P]) await(p *patience) error {
	s := in.socket
	if !in.empty() && !s.closed {
		return nil
	}
	s.dialLazy()
	// Whoever comes next must see to the polling.
	defer in.receivers.wakeOne()
	for spun := false; ; {
		switch {
		case s.closed:
			return ErrClosed
		case !in.empty():
			return nil
		case in.drained != nil && in.drained():
			return io.EOF
		}
		if err := p.exhausted(); err != nil {
			return err
		}
		switch {
		case s.poller != nil && !in.polling && s.poller.Borrow():
			in.poll(p)
		case s.poller == nil && s.opts.BusyPoll > 0 && !spun:
			spun = true
			in.spin(p)
		default:
			in.receivers.wait(&s.mu, p)
		}
	}
}

// poll runs the borrowed poller once.
func (in *inbox[P]) poll(p *patience) {
	s, poller := in.socket, in.socket.poller
	if done := p.ctx.Done(); done != nil && done != in.watched {
		in.stopWatching()
		in.watched, in.unwatch = done, context.AfterFunc(p.ctx, poller.Interrupt)
	}
	in.polling = true
	s.mu.Unlock()
	poller.Poll(p.deadline)
	s.mu.Lock()
	in.polling = false
	poller.GiveBack()
}

// spin watches for a wake-up while someone else does the reading.
func (in *inbox[P]) spin(p *patience) {
	limit, seen := in.socket.opts.BusyPoll, in.wakeups.Load()
	if p.timeout > 0 {
		limit = min(limit, p.timeout)
	}
	in.socket.mu.Unlock()
	worker.Spin(limit, func() bool { return in.wakeups.Load() != seen || p.ctx.Err() != nil })
	in.socket.mu.Lock()
}

func (in *inbox[P]) wakeOne() {
	in.wakeups.Add(1)
	if len(in.receivers.waiting) > 0 {
		in.receivers.wakeOne()
	} else if in.polling {
		in.socket.poller.Interrupt()
	}
}

// wake implements pattern.
func (in *inbox[P]) wake() {
	in.receivers.wakeAll()
	in.wakeOne()
}

func (in *inbox[P]) stopWatching() {
	if in.unwatch != nil {
		in.unwatch()
		in.watched, in.unwatch = nil, nil
	}
}

// close drops what nobody took.
func (in *inbox[P]) close() {
	for !in.empty() {
		in.turns.Front().discard(func(*wire.Message) {})
	}
	in.stopWatching()
}
