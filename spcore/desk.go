package spcore

import (
	"cmp"
	"context"
	"io"
	"sync/atomic"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// desk is where receivers wait for the messages of some links, and take them in turn.
type desk[P any] struct {
	turns deque.Deque[*feed[P]] // the feeds that hold messages
	taken int                   // from the first of them, in this turn

	// poller is what receivers borrow here, if it is not the socket's.
	poller    *poller.Poller
	polling   *poller.Poller // set while a receiver has borrowed it, and waits there
	receivers waitList
	wakeups   atomic.Uint32 // what a spinning receiver watches

	// watched is the Done channel of the context that interrupts the poller. It
	// outlives the call, so a loop that passes one context registers it once.
	watched <-chan struct{}
	unwatch func() bool
}

// next takes the message whose turn it is. There must be one.
func (d *desk[P]) next(m *wire.Message) (*feed[P], *pool.Buffer) {
	f := d.turns.Front()
	buffer := f.take(m)
	if f.count == 0 {
		d.turns.PopFront()
		d.taken = 0
	} else if d.turns.Len() > 1 {
		if d.taken++; d.taken >= route.TurnLength(d.turns.Len()) {
			d.turns.PushBack(d.turns.PopFront())
			d.taken = 0
		}
	}
	if (d.polling != nil || len(d.receivers.waiting) > 0) && !d.empty() {
		d.wakeOne()
	}
	return f, buffer
}

// peek decodes into m the message whose turn it is, and leaves it there. There must be one.
func (d *desk[P]) peek(m *wire.Message) {
	f := d.turns.Front()
	f.link.framing.Cut(f.head.Frames, m)
}

// fillBatch takes as many messages as are there and fit: see [PullSocket.RecvBatch].
func (d *desk[P]) fillBatch(batch []*Message, maxBytes int, fill func(P, *Message, wire.Message)) (n int) {
	for size := 0; n < len(batch) && !d.empty(); n++ {
		var in wire.Message
		if maxBytes > 0 && n > 0 {
			if d.peek(&in); size+in.Size() > maxBytes {
				break
			}
		}
		feed, buffer := d.next(&in)
		batch[n] = messageIn(buffer)
		fill(feed.role, batch[n], in)
		size += len(batch[n].Header) + len(batch[n].Data)
	}
	return n
}

func (d *desk[P]) empty() bool { return d.turns.Len() == 0 }

// awaitAt returns nil once d has a message. It may release the mutex.
func (in *inbox[P]) awaitAt(d *desk[P], p *patience) error {
	s := in.socket
	if !d.empty() && !s.closed {
		return nil
	}
	s.dialLazy()
	// Whoever comes next must see to the polling.
	defer d.receivers.wakeOne()
	for spun := false; ; {
		switch {
		case s.closed:
			return ErrClosed
		case !d.empty():
			return nil
		case in.drained != nil && in.drained():
			return io.EOF
		}
		if err := p.exhausted(); err != nil {
			return err
		}
		switch poller := cmp.Or(d.poller, s.poller); {
		case poller != nil && d.polling == nil && poller.Borrow():
			d.poll(s, poller, p)
		case poller == nil && s.opts.BusyPoll > 0 && !spun && in.servers == 0:
			spun = true
			d.spin(s, p)
		default:
			d.receivers.wait(&s.mu, p)
		}
	}
}

// poll runs the borrowed poller once.
func (d *desk[P]) poll(s *socket, poller *poller.Poller, p *patience) {
	if done := p.ctx.Done(); done != nil && done != d.watched {
		d.stopWatching()
		d.watched, d.unwatch = done, context.AfterFunc(p.ctx, poller.Interrupt)
	}
	d.polling = poller
	s.mu.Unlock()
	poller.Poll(p.deadline)
	s.mu.Lock()
	d.polling = nil
	poller.GiveBack()
}

// spin watches for a wake-up while someone else does the reading.
func (d *desk[P]) spin(s *socket, p *patience) {
	limit, seen := s.opts.BusyPoll, d.wakeups.Load()
	if p.timeout > 0 {
		limit = min(limit, p.timeout)
	}
	s.mu.Unlock()
	poller.Spin(limit, func() bool { return d.wakeups.Load() != seen || p.ctx.Err() != nil })
	s.mu.Lock()
}

func (d *desk[P]) wakeOne() {
	d.wakeups.Add(1)
	if len(d.receivers.waiting) > 0 {
		d.receivers.wakeOne()
	} else if d.polling != nil {
		d.polling.Interrupt()
	}
}

func (d *desk[P]) wakeAll() {
	d.receivers.wakeAll()
	d.wakeOne()
}

func (d *desk[P]) stopWatching() {
	if d.unwatch != nil {
		d.unwatch()
		d.watched, d.unwatch = nil, nil
	}
}
