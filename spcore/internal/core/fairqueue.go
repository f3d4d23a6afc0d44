package core

import (
	"cmp"
	"io"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// FairQueue hands out the messages of several links, taking from each in turn.
type FairQueue[R any] struct {
	inbox *Inbox[R]
	turns deque.Deque[*RecvQueue[R]] // the queues that hold messages
	taken int                        // from the first of them, in this turn

	pinned    *poller.Poller // what receivers borrow here, if not the socket's shared one
	borrower  borrower
	receivers WaitList
}

// Empty reports whether no message waits.
func (f *FairQueue[R]) Empty() bool { return f.turns.Len() == 0 }

// Await returns nil once there is a message. It may release the mutex.
func (f *FairQueue[R]) Await(d *Deadline) error {
	in, s := f.inbox, f.inbox.socket
	if !f.Empty() && !s.closed {
		return nil
	}
	s.StartLazyDials()
	// If this caller has been doing the reading, the next must take that over.
	defer f.receivers.WakeOne()
	for spun := false; ; {
		switch {
		case s.closed:
			return ErrClosed
		case !f.Empty():
			return nil
		case in.drained != nil && in.drained():
			return io.EOF
		}
		if err := d.Err(); err != nil {
			return err
		}
		switch p := cmp.Or(f.pinned, s.shared); {
		case f.borrower.borrow(p):
			f.borrower.poll(s, p, d)
		case p == nil && s.cfg.BusyPoll > 0 && !spun && in.servers == 0:
			spun = true
			f.borrower.spin(s, d)
		default:
			s.Wait(&f.receivers, d)
		}
	}
}

// Next takes the message whose turn it is into m. There must be one. It returns the
// role of the message's link, and a reference to its memory that the caller must release.
func (f *FairQueue[R]) Next(m *wire.Message) (R, *pool.Buffer) {
	q := f.turns.Front()
	buffer := q.take(m)
	if q.count == 0 {
		f.turns.PopFront()
		f.taken = 0
	} else if f.turns.Len() > 1 {
		f.taken++
		if f.taken >= route.TurnLength(f.turns.Len()) {
			f.turns.PushBack(f.turns.PopFront())
			f.taken = 0
		}
	}
	if (f.borrower.polling != nil || f.receivers.Len() > 0) && !f.Empty() {
		f.WakeOne()
	}
	return q.role, buffer
}

// Peek is Next that leaves the message where it is.
func (f *FairQueue[R]) Peek(m *wire.Message) {
	q := f.turns.Front()
	q.link.Framing.Cut(q.head.Frames, m)
}

// WakeOne has one caller of Await look again.
func (f *FairQueue[R]) WakeOne() {
	if f.receivers.Len() > 0 {
		f.borrower.wakeups.Add(1)
		f.receivers.WakeOne()
	} else {
		f.borrower.interrupt()
	}
}
