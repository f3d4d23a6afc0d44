package spcore

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxUnwritten is how much may wait for one link's writer.
	maxUnwritten = 256 << 10
	// shareAbove is the size from which a pooled message is not copied.
	shareAbove = 4 << 10
	// directAbove is the size from which a message is worth a system call of its own.
	directAbove = 32 << 10
)

// pushLink is a PUSH socket's side of a link.
type pushLink struct {
	*link
	socket *PushSocket
	// worker is nil until the router may use the link.
	worker *route.Worker[outbox.Message]
	// retired links get no more messages.
	retired bool

	credit   wire.Credit
	credited bool
	status   wire.Status

	allowance
	unconfirmed
	stall stallWatch
	twin  twinWatch
	stuck bool
}

func (s *PushSocket) attach(l *link) role {
	p := &pushLink{link: l, socket: s}
	l.role, p.onSettled = p, p.delivered
	if l.peer.Acknowledged {
		p.findTwin()
	} else {
		p.enlist()
	}
	s.linksChanged()
	return p
}

// enlist hands the link to the router, once the peer has said enough of itself.
func (p *pushLink) enlist() {
	if p.worker != nil || p.retired || p.twin.rival != nil || p.peer.Acknowledged && !p.credited {
		return
	}
	id := route.Identity{Kind: route.Plain, Label: p.label(), Instance: xxhash.Sum64String(p.peer.Address), Limit: math.MaxInt}
	if p.peer.Acknowledged {
		id.Kind = route.Confirming
		id.Limit, id.PaddedLimit = sendLimits(&p.socket.transport.Hello, &p.hello)
	}
	if p.tracked() {
		id.Kind, id.Name, id.Instance, id.ParentPID = route.Tracked, p.hello.Name, p.hello.Instance, p.hello.ParentPID
	}
	p.worker = p.socket.router.Join(id, p)
	p.join()
	p.report()
	p.socket.checkFence()
	p.socket.linksChanged()
}

// report passes the peer's status on to the router.
func (p *pushLink) report() {
	if p.worker == nil || !p.tracked() {
		return
	}
	router := p.socket.router
	router.FinishKept(p.worker, cmp.Or(p.status.Kept, math.MaxUint64))
	if router.Report(p.worker, p.status.Leftover, p.status.SawOrdered) {
		p.overtaken()
	}
}

func (s *PushSocket) pushLinks(yield func(*pushLink) bool) {
	for _, l := range s.links {
		if !yield(l.role.(*pushLink)) {
			return
		}
	}
}

// Ready implements route.Link.
func (p *pushLink) Ready() bool {
	// For tiny messages, what we remember of them is most of their memory.
	share := p.socket.linkShare - p.out.Overhead() - waitingCost*len(p.stragglers)
	if p.err != nil || p.stall.resting() || p.out.Unwritten() >= min(maxUnwritten, share) {
		return false
	}
	return !p.peer.Acknowledged || p.held() < p.limit && p.out.HeldBytes()+p.stragglerBytes < min(p.credit.Bytes, share)
}

// Behind implements route.Link.
func (p *pushLink) Behind() bool { return p.out.Unwritten() > 0 || p.socket.pace.gathering }

// rejoin puts the link back into the rotation if it is ready.
func (p *pushLink) rejoin() {
	if p.worker != nil {
		p.socket.router.Wake(p.worker)
	}
}

// setAside gives the link no more messages.
func (p *pushLink) setAside() {
	if p.retired = true; p.worker != nil {
		p.socket.router.Retire(p.worker)
	}
}

// prepare fits m, which the router has given to the link, for its peer. If that
// cannot be done, it gives m up and returns false.
func (p *pushLink) prepare(m *outbox.Message) bool {
	s := p.socket
	if m.Dialect > p.hello.Dialect && s.cfg.Translate != nil {
		if err := p.translate(m); err != nil {
			s.router.Forget(p.worker, &m.Ticket)
			s.giveUp(m, err)
			return false
		}
	}
	if m.Stamp = (wire.Stamp{}); p.tracked() && m.Size() <= wire.MaxAckedMessage-wire.MaxStampLen {
		m.Stamp = wire.Stamp{Order: m.Order, Key: m.Key, Ordered: m.Ordered && m.Key != 0}
	}
	if m.Ordered && !s.warnedOfOrder {
		s.checkOrder(m)
	}
	p.counts.Sent++
	if m.Redelivered {
		p.counts.Redelivered++
	}
	p.watchForStall()
	return true
}

func (p *pushLink) translate(m *outbox.Message) error {
	// Copies keep the caller's message from escaping to the heap.
	header, data, err := p.socket.cfg.Translate(copyOf(m.Header), copyOf(m.Data))
	if err != nil {
		return err
	}
	p.socket.pendingBytes += len(header) + len(data) - m.Size()
	m.Header, m.Data, m.Dialect = header, data, 0
	if !p.worker.Takes(&m.Ticket, m.Size()) {
		return tooLarge(m, p.worker.Limit)
	}
	return p.socket.checkSize(len(m.Data))
}

// send queues m and decides who writes it, and when. It may release the mutex.
func (p *pushLink) send(m *outbox.Message, owner *pool.Buffer, more bool) {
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
		p.setAside()
		// On an acknowledged link, acks may still come for what is held.
		if !p.peer.Acknowledged && !p.writing {
			p.takeBack(0, false)
			p.out.Drop()
		}
	}
	p.rejoin()
	p.socket.dispatch()
}

func (p *pushLink) received(item wire.Item) error {
	if item.Kind != wire.Control {
		if p.peer.Acknowledged {
			return fmt.Errorf("%w: a PULL peer sent a message", wire.ErrProtocol)
		}
		return nil // stock PUSH sockets ignore these too
	}
	p.provedAlive()
	var err error
	switch frame := item.Frame; {
	case frame.Type == wire.AckFrame:
		err = p.acked(frame)
	case frame.Type == wire.ShuttingDownFrame:
		err = p.refused(frame)
	case frame.Event() == wire.CreditEvent:
		p.credit, err = wire.ParseCredit(frame)
		p.credited = err == nil
		p.setLimit()
		p.enlist()
	case !p.tracked():
	case frame.Event() == wire.StatusEvent:
		err = p.statusChanged(frame)
	case frame.Event() == wire.ConfirmEvent:
		err = wire.EachConfirmed(frame, p.confirm)
	case frame.Event() == wire.NackEvent:
		err = p.nacked(frame)
	case frame.Event() == wire.FailEvent:
		err = p.failed(frame)
	}
	p.finishIfRetired()
	p.rejoin()
	p.socket.dispatch()
	return err
}

func (p *pushLink) statusChanged(frame wire.Frame) (err error) {
	unasked := p.status.Unasked
	if p.status, err = wire.ParseStatus(frame); err != nil {
		return err
	}
	if p.report(); unasked != p.status.Unasked {
		p.socket.linksChanged()
	}
	p.shareChanged()
	return nil
}

func (p *pushLink) tick() {
	if !p.peer.Acknowledged {
		p.checkStall()
	}
}

func (p *pushLink) retire() {
	p.setAside()
	p.socket.dispatch()
}

func (p *pushLink) detached() {
	p.setAside()
	if p.worker != nil {
		p.takeBack(0, true)
		p.socket.router.Leave(p.worker, p.status.Done)
	}
	p.releaseTwins()
	p.socket.linksChanged()
}

func (p *pushLink) load() (window, inFlight int) {
	if p.worker == nil {
		return 0, 0
	}
	return p.credit.Messages, p.held()
}

func (p *pushLink) oldestAge() time.Duration {
	if p.held() == 0 {
		return 0
	}
	return p.socket.router.Now() - p.oldest().Sent
}
