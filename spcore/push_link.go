package spcore

import (
	"fmt"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxUnwritten is how much may wait for one link's writer.
	maxUnwritten = 256 << 10
	// shareAbove is the size from which a pooled message is not copied.
	shareAbove = 4 << 10
	// directAbove is the size from which a message is worth a system call of its own.
	directAbove = 32 << 10
	// maxCuts is the number of links that may end in the middle of one message.
	maxCuts = 5
)

// pushLink is a PUSH socket's side of a link.
type pushLink struct {
	*link
	socket     *PushSocket
	inRotation bool
	// retired links get no more messages.
	retired bool

	credit    wire.Credit
	confirmed uint64 // the peer's last Ack

	stall stallWatch
}

func (s *PushSocket) attach(l *link) role {
	p := &pushLink{link: l, socket: s}
	l.role = p
	if !l.peer.Acknowledged {
		l.join()
	}
	s.linksChanged()
	return p
}

// linksChanged follows a change in the number of links, which changes their shares.
func (s *PushSocket) linksChanged() {
	s.linkShare = s.share()
	for _, l := range s.links {
		l.role.(*pushLink).rejoin()
	}
	s.dispatch()
}

func (p *pushLink) ready() bool {
	share := p.socket.linkShare
	if p.retired || p.err != nil || p.out.Unwritten() >= min(maxUnwritten, share) {
		return false
	}
	return !p.peer.Acknowledged || p.out.Held() < p.credit.Messages && p.out.HeldBytes() < min(p.credit.Bytes, share)
}

func (p *pushLink) fits(m *outbox.Message) bool {
	return !p.peer.Acknowledged || m.Size() <= p.hello.MaxMessageSize
}

// rejoin puts the link back into the rotation if it is ready.
func (p *pushLink) rejoin() {
	if !p.inRotation && p.ready() {
		p.inRotation = true
		p.socket.rotation.PushBack(p)
	}
}

func (p *pushLink) count(m *outbox.Message) {
	p.counts.Sent++
	if m.Redelivered {
		p.counts.Redelivered++
	}
	p.watchForStall()
}

// send queues m and decides who writes it, and when. It may release the mutex.
func (p *pushLink) send(m *outbox.Message, owner *pool.Buffer, more bool) {
	p.count(m)
	switch {
	case owner != nil && len(m.Data) >= shareAbove:
		p.out.AddShared(m, owner.Retain())
	case len(m.Data) >= directAbove && !p.peer.Acknowledged && p.canWriteNow():
		// Straight from the caller's memory; it is copied only if the kernel is full.
		p.out.AddShared(m, nil)
		p.write()
		p.out.Unborrow()
		return
	default:
		p.out.Add(m)
	}
	switch {
	case 2*p.out.Unwritten() >= min(maxUnwritten, p.socket.linkShare):
		p.flushNow()
	case more:
		p.socket.touch(p.link)
	default:
		p.socket.pace.flush(p.link)
	}
}

func (p *pushLink) wantsInput() bool { return true }
func (p *pushLink) beforeWrite()     {}

func (p *pushLink) afterWrite() {
	if !p.peer.Acknowledged {
		p.settle(p.out.HeldWritten())
	}
	if p.writeEnded {
		p.retired = true
		// On an acknowledged link, acks may still come for what is held.
		if !p.peer.Acknowledged && !p.writing {
			p.takeBack(0, false)
			p.out.Drop()
		}
	}
	p.rejoin()
	p.socket.dispatch()
}

// settle marks the n oldest messages as delivered.
func (p *pushLink) settle(n int) {
	before := p.out.HeldBytes()
	p.out.Settle(n, p.socket.onDelivered)
	p.counts.Acked += uint64(n)
	p.socket.settled(n, before-p.out.HeldBytes())
	p.finishIfRetired()
}

func (p *pushLink) received(item wire.Item) error {
	if item.Kind != wire.Control {
		if p.peer.Acknowledged {
			return fmt.Errorf("%w: a PULL peer sent a message", wire.ErrProtocol)
		}
		return nil // stock PUSH sockets ignore these too
	}
	var err error
	switch frame := item.Frame; {
	case frame.Type == wire.AckFrame:
		err = p.acked(frame)
	case frame.Type == wire.ShuttingDownFrame:
		err = p.refused(frame)
	case frame.Event() == wire.CreditEvent:
		if p.credit, err = wire.ParseCredit(frame); err == nil && !p.retired {
			p.join()
		}
	default:
		return nil
	}
	p.rejoin()
	p.socket.dispatch()
	return err
}

func (p *pushLink) acked(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err != nil || seq <= p.confirmed {
		return err
	}
	if last := p.confirmed + uint64(p.out.Held()); seq > last {
		return fmt.Errorf("%w: ack for message %d, but the last one is %d", wire.ErrProtocol, seq, last)
	}
	p.settle(int(seq - p.confirmed))
	p.confirmed = seq
	return nil
}

// refused handles ShuttingDown. A peer that refuses one message refuses all
// later ones, so they go elsewhere without waiting to be named.
func (p *pushLink) refused(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err != nil {
		return err
	}
	if seq <= p.confirmed {
		return fmt.Errorf("%w: message %d is refused after its ack", wire.ErrProtocol, seq)
	}
	if !p.retired {
		p.socket.log.info("peer is draining; its work goes to others", peerAttr(p.peer.Address))
	}
	p.retired = true
	p.leave()
	if keep := seq - p.confirmed - 1; keep < uint64(p.out.Held()) {
		p.counts.Refused += uint64(p.takeBack(int(keep), false))
		p.finishIfRetired()
	}
	return nil
}

// takeBack moves all held messages but the keep oldest to the front of the
// backlog, and returns their number. With seen, the peer may have got those that were written.
func (p *pushLink) takeBack(keep int, seen bool) int {
	var back []outbox.Message
	for m, progress := range p.out.Reclaim(keep) {
		m.Redelivered = m.Redelivered || seen && progress == outbox.Written
		if progress == outbox.PartlyWritten && !p.peer.Acknowledged {
			m.Cuts++
		}
		if m.Cuts < maxCuts {
			back = append(back, m)
			continue
		}
		// A stock peer's only answer to a message above its limit is to hang up.
		p.socket.giveUp(&m, fmt.Errorf("%w: peers hung up %d times in the middle of its %d bytes; raise their receive limit, or see why they keep failing",
			ErrTooLarge, m.Cuts, len(m.Data)))
	}
	for _, m := range slices.Backward(back) {
		p.socket.backlog.PushFront(m)
	}
	return len(back)
}

func (p *pushLink) tick() {
	if !p.peer.Acknowledged {
		p.checkStall()
	}
}

func (p *pushLink) retire() {
	p.retired = true
	p.socket.dispatch()
}

func (p *pushLink) detached() {
	s := p.socket
	p.retired = true
	if p.inRotation {
		p.inRotation = false
		s.rotation.Remove(s.rotation.Index(func(other *pushLink) bool { return other == p }))
	}
	p.takeBack(0, true)
	s.linksChanged()
}

func (p *pushLink) load() (window, inFlight int) { return p.credit.Messages, p.out.Held() }
