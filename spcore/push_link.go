package spcore

import (
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// stallAfter is how long a plain peer's outbox may stand still before the peer is passed over.
	stallAfter = 3 * time.Second
	// maxStallCuts stops a message that is slow everywhere from being moved for ever.
	maxStallCuts = 2
)

// pushLink is what a PUSH socket's two kinds of link share.
type pushLink struct {
	core.IdleRole
	*core.Link
	socket *PushSocket
}

func (s *PushSocket) attach(l *core.Link) core.Role {
	defer s.linksChanged()
	if l.Peer.Acknowledged {
		p := &ackedPushLink{pushLink: pushLink{Link: l, socket: s}}
		p.acks = s.acks.Add(p, l.Hello, &l.Out, l.Counts)
		return p
	}
	p := &plainPushLink{pushLink: pushLink{Link: l, socket: s}}
	p.onWritten = p.written
	p.worker = s.router.Join(route.Identity{Kind: route.Plain, Label: l.Label(), Instance: xxhash.Sum64String(l.Peer.Address), Limit: math.MaxInt}, p)
	l.Join()
	return p
}

func linkOf(w *route.Worker[outbox.Message]) *core.Link {
	if p, ok := w.Link.(*plainPushLink); ok {
		return p.Link
	}
	return w.Link.(*ackedPushLink).Link
}

// memory returns how many bytes of messages the link may hold, and whether its outbox takes another.
func (p *pushLink) memory() (bytes int, writable bool) {
	// For tiny messages, what the outbox remembers of them is most of their memory.
	bytes = p.socket.core.BytesPerLink() - p.Out.Overhead()
	return bytes, p.Err() == nil && p.Out.Unwritten() < min(core.MaxUnwritten, bytes)
}

// Behind implements route.Link.
func (p *pushLink) Behind() bool { return p.Out.Unwritten() > 0 || p.socket.core.Coalescing() }

// wake is called after anything that may have made the link, whose worker is w, ready.
func (p *pushLink) wake(w *route.Worker[outbox.Message]) {
	p.socket.router.Wake(w)
	p.socket.dispatch()
}

// ackedPushLink is an acknowledged link. Package ack has its rules, and says what happens when it ends.
type ackedPushLink struct {
	pushLink
	acks *ack.Outbound
}

// Ready implements route.Link.
func (p *ackedPushLink) Ready() bool {
	bytes, writable := p.memory()
	return writable && p.acks.HasRoom(bytes)
}

// Earliest implements route.Link.
func (p *ackedPushLink) Earliest() uint64 { return p.acks.Earliest() }

func (p *ackedPushLink) Received(item wire.Item) error {
	if item.Kind != wire.Control {
		return fmt.Errorf("%w: a PULL peer sent a message", wire.ErrProtocol)
	}
	err := p.acks.Receive(item.Frame)
	p.wake(p.acks.Worker())
	return err
}

func (p *ackedPushLink) AfterWrite() {
	if p.WriteEnded() {
		p.acks.Retire() // acks may still come for what the worker has
	}
	p.wake(p.acks.Worker())
}

func (p *ackedPushLink) Retire() {
	p.acks.Retire()
	p.socket.dispatch()
}

func (p *ackedPushLink) Detached() { p.acks.End() }

func (p *ackedPushLink) Load() core.Load {
	if p.acks.Worker() == nil {
		return core.Load{}
	}
	return p.socket.load(p, p.acks.Window(), p.acks.Unconfirmed())
}

func (p *ackedPushLink) oldest() (route.Ticket, bool) {
	return p.acks.Oldest().Ticket, p.acks.Unconfirmed() > 0
}

// plainPushLink is a link to a stock peer, which never answers. A message counts as
// delivered once it is written. If the link ends, only those that are not written
// whole go to another peer, and what the peer had not finished is lost.
type plainPushLink struct {
	pushLink
	worker    *route.Worker[outbox.Message]
	onWritten func(*outbox.Memo, int) // the method written, bound once
	stall     stall
}

// stall follows a plain peer that is behind. What waits in its outbox would hold up
// an application that needs its outcomes in order.
type stall struct {
	// These are what the last tick saw.
	written uint64
	unsent  int
	// These say for how long the outbox has stood still, and the kernel's buffer too.
	outbox, kernel time.Duration
	// restoreBuffer is set while the link is passed over, which lasts until the kernel holds only resumeAt bytes.
	restoreBuffer func()
	resumeAt      int
}

// Ready implements route.Link.
func (p *plainPushLink) Ready() bool {
	_, writable := p.memory()
	return writable && p.stall.restoreBuffer == nil
}

// Earliest implements route.Link.
func (p *plainPushLink) Earliest() uint64 { return p.Out.Earliest() }

func (p *plainPushLink) written(m *outbox.Memo, size int) {
	p.socket.router.Finish(p.worker, &m.Ticket)
	p.Counts.Acked++
	p.socket.settle(m.Tag, size, nil)
}

func (p *plainPushLink) AfterWrite() {
	p.Out.Settle(p.Out.HeldWritten(), p.onWritten)
	if p.WriteEnded() {
		p.takeBack()
	}
	p.wake(p.worker)
}

// takeBack retires the link, and returns to the router the messages that are not written whole.
func (p *plainPushLink) takeBack() {
	s := p.socket
	s.router.Retire(p.worker)
	if p.Writing() {
		return // AfterWrite is still to come
	}
	var back []route.Message[outbox.Message]
	for m, progress := range p.Out.Reclaim(0) {
		if progress == outbox.PartlyWritten {
			m.Cuts++
		}
		if m.Cuts < maxCuts {
			back = append(back, m.Routed())
		} else {
			s.router.Forget(p.worker, &m.Ticket)
			s.giveUp(&m, errCutOff(len(m.Data)))
		}
	}
	s.router.Return(p.worker, back, false)
	p.Out.Drop()
}

func (p *plainPushLink) Retire() {
	p.socket.router.Retire(p.worker)
	p.socket.dispatch()
}

func (p *plainPushLink) Detached() {
	p.takeBack()
	p.socket.router.Leave(p.worker, route.Closed)
	p.socket.linksChanged()
}

func (p *plainPushLink) Load() core.Load              { return p.socket.load(p, 0, p.Out.Held()) }
func (p *plainPushLink) oldest() (route.Ticket, bool) { return p.Out.Oldest().Ticket, p.Out.Held() > 0 }

// checkStall is called each tick, and acts only while another peer is idle.
//
// A peer that reads slowly cannot be told from a frozen one. So at first the kernel
// is asked to take the outbox, and the peer is passed over until it has caught up.
// Only if it takes nothing for PeerTimeout does the outbox go to others. The peer
// then finds the end of the stream behind what was written, and can connect again.
func (p *plainPushLink) checkStall() {
	s, st := p.socket, &p.stall
	passedOver := st.restoreBuffer != nil
	if p.WriteEnded() || p.Out.Unwritten() == 0 && (!passedOver || p.Unsent() <= st.resumeAt) {
		if passedOver {
			st.restoreBuffer()
		}
		*st = stall{}
		s.router.Wake(p.worker)
		return
	}
	written, unsent := p.Out.Written(), p.Unsent()
	st.outbox, st.kernel = st.outbox+route.TickInterval, st.kernel+route.TickInterval
	if written != st.written {
		st.outbox, st.kernel = 0, 0
	} else if unsent != st.unsent {
		st.kernel = 0
	}
	st.written, st.unsent = written, unsent
	idle := func(l *core.Link) bool { return l.Joined() && l.Out.Unwritten() == 0 && l.Role().(route.Link).Ready() }
	switch {
	case st.outbox < stallAfter || !slices.ContainsFunc(s.core.Links(), idle):
	case !passedOver:
		s.log.Info("peer is behind; it gets no more until it has caught up", p.Attr())
		st.resumeAt, st.restoreBuffer = unsent/2, p.EnlargeBuffer()
	case st.kernel >= s.opts.PeerTimeout && p.Out.Unwritten()+s.router.Waiting() > 0 && p.Out.OldestCuts() < maxStallCuts:
		s.log.Warn("peer has stopped reading; its queue goes to others", p.Attr(), slog.Int("messages", p.Out.Held()))
		p.EndWriting()
		p.takeBack()
	}
}
