package spcore

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// maxCuts is the number of links that may end in the middle of one message.
const maxCuts = 5

// unconfirmed follows a link's messages until the peer has answered for each.
// The outbox gives them up in order only, so one that the peer skips is copied
// out of it, and the memory behind it is free to go.
type unconfirmed struct {
	lastAck uint64
	// passed is the last message that has left the front of the outbox.
	passed         uint64
	stragglers     []straggler // by Seq
	stragglerBytes int
	onSettled      func(*outbox.Memo) // pushLink.delivered, bound once
}

type straggler struct {
	outbox.Message
	// repeat is set if an earlier message of its key was nacked, so that it must go again behind that.
	repeat bool
}

func (p *pushLink) held() int { return p.out.Held() + len(p.stragglers) }

// oldest returns the memo of the first unconfirmed message.
func (p *pushLink) oldest() outbox.Memo {
	if len(p.stragglers) > 0 {
		return p.stragglers[0].Memo
	}
	return p.out.Oldest()
}

// settle marks the n oldest messages of the outbox as delivered.
func (p *pushLink) settle(n int) {
	before := p.out.HeldBytes()
	p.out.Settle(n, p.onSettled)
	p.counts.Acked += uint64(n)
	p.socket.settled(n, before-p.out.HeldBytes())
}

func (p *pushLink) delivered(m *outbox.Memo) {
	p.passed++
	p.finished(m, p.passed)
}

func (p *pushLink) finished(m *outbox.Memo, seq uint64) {
	s := p.socket
	if p.status.Kept != 0 && seq >= p.status.Kept {
		s.router.Keep(p.worker, &m.Ticket, seq)
	} else {
		s.router.Finish(p.worker, &m.Ticket)
	}
	if s.cfg.OnConfirm != nil {
		s.cfg.OnConfirm(m.Tag, nil)
	}
}

func (p *pushLink) checkSent(seq uint64) error {
	if last := p.passed + uint64(p.out.Held()); seq > last {
		return fmt.Errorf("%w: answer for message %d, but the last one is %d", wire.ErrProtocol, seq, last)
	}
	return nil
}

// evict makes stragglers of the messages in the outbox up to seq.
func (p *pushLink) evict(seq uint64) {
	for p.passed < seq && p.out.Held() > 0 {
		m := p.out.Evict()
		p.passed++
		m.Seq = p.passed
		p.stragglers = append(p.stragglers, straggler{Message: m})
		p.stragglerBytes += m.Size()
	}
}

// findStraggler returns where seq is or would be.
func (p *pushLink) findStraggler(seq uint64) (int, bool) {
	return slices.BinarySearchFunc(p.stragglers, seq, func(s straggler, seq uint64) int { return cmp.Compare(s.Seq, seq) })
}

func (p *pushLink) takeStraggler(i int) straggler {
	s := p.stragglers[i]
	p.stragglers = deleteAt(p.stragglers, i)
	p.stragglerBytes -= s.Size()
	return s
}

// deleteAt removes s[i], and moves whichever side of it is shorter.
func deleteAt[T any](s []T, i int) []T {
	if i >= len(s)/2 {
		return slices.Delete(s, i, i+1)
	}
	copy(s[1:], s[:i])
	clear(s[:1])
	return s[1:]
}

func (p *pushLink) confirmStraggler(i int) {
	s := p.takeStraggler(i)
	if s.repeat {
		s.Redelivered = true
		p.socket.router.Return(p.worker, []routed{routedOf(&s.Message)}, false)
		return
	}
	p.finished(&s.Memo, s.Seq)
	p.counts.Acked++
	p.socket.settled(1, s.Size())
}

func (p *pushLink) acked(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err = cmp.Or(err, p.checkSent(seq)); err != nil {
		return err
	}
	p.lastAck = max(p.lastAck, seq)
	for len(p.stragglers) > 0 && p.stragglers[0].Seq <= seq {
		p.confirmStraggler(0)
	}
	if seq > p.passed {
		p.settle(int(seq - p.passed))
	}
	return nil
}

// confirm handles the confirmation of one message ahead of older ones.
func (p *pushLink) confirm(seq uint64) error {
	if err := p.checkSent(seq); err != nil {
		return err
	}
	if seq > p.passed {
		p.evict(seq - 1)
		p.settle(1)
	} else if i, ok := p.findStraggler(seq); ok {
		p.confirmStraggler(i)
	}
	return nil
}

func (p *pushLink) nacked(frame wire.Frame) error {
	seq, reason, err := wire.ParseBlame(frame)
	if err = cmp.Or(err, p.checkSent(seq)); err != nil {
		return err
	}
	p.evict(seq)
	i, ok := p.findStraggler(seq)
	if !ok {
		return nil
	}
	m, router := p.takeStraggler(i), p.socket.router
	m.Redelivered = true
	p.counts.Nacked++
	if m.repeat { // it is not to blame for coming out of order
		router.Return(p.worker, []routed{routedOf(&m.Message)}, false)
		return nil
	}
	verdict := router.Nack(p.worker, routedOf(&m.Message))
	if verdict == nil && router.Repeats(m.Key) {
		p.evict(p.passed + uint64(p.out.Held()))
		for later := range p.stragglers[i:] {
			s := &p.stragglers[i+later]
			s.repeat = s.repeat || s.Key == m.Key
		}
	}
	p.socket.convict(verdict, reason)
	return nil
}

// failed handles a peer that gives up, and cannot say which of its messages is the cause.
func (p *pushLink) failed(frame wire.Frame) error {
	seq, reason, err := wire.ParseBlame(frame)
	if err != nil || p.worker == nil {
		return err
	}
	p.setAside()
	p.leave()
	p.takeBack(seq, false)
	suspects := p.reclaim(0, true)
	if len(suspects) > 0 {
		p.socket.log.warn("worker failed; its messages go again", p.socket.described(suspects[0].Item.Tag,
			p.workerAttr(), slog.Int("messages", len(suspects)), slog.String("cause", Printable(reason)))...)
	}
	p.socket.convict(p.socket.router.Fail(p.worker, suspects), reason)
	return nil
}

func (s *PushSocket) convict(v *route.Rejection[outbox.Message], reason string) {
	if v != nil {
		s.giveUp(&v.Item, &RejectedError{Failures: v.Failures, Workers: v.Workers, Reason: Printable(reason)})
	}
}

// refused handles ShuttingDown. A peer that refuses one message refuses all
// later ones, so they go elsewhere without waiting to be named.
func (p *pushLink) refused(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err != nil {
		return err
	}
	if seq <= p.lastAck {
		return fmt.Errorf("%w: message %d is refused after its ack", wire.ErrProtocol, seq)
	}
	if !p.retired {
		p.socket.log.info("peer is draining; its work goes to others", peerAttr(p.peer.Address))
	}
	p.setAside()
	p.leave()
	p.counts.Refused += uint64(p.takeBack(seq-1, false))
	return nil
}

// takeBack returns to the router the unconfirmed messages after seq, and counts
// them. With seen, the peer may have got those that were written.
func (p *pushLink) takeBack(seq uint64, seen bool) int {
	back := p.reclaim(seq, seen)
	p.socket.router.Return(p.worker, back, seen)
	return len(back)
}

// reclaim lets go of the unconfirmed messages after seq, and lists them oldest first.
func (p *pushLink) reclaim(seq uint64, seen bool) (back []routed) {
	for len(p.stragglers) > 0 && p.stragglers[len(p.stragglers)-1].Seq > seq {
		s := p.takeStraggler(len(p.stragglers) - 1)
		s.Redelivered = s.Redelivered || seen
		back = append(back, routedOf(&s.Message))
	}
	for m, progress := range p.out.Reclaim(int(min(max(seq, p.passed)-p.passed, uint64(p.out.Held())))) {
		m.Redelivered = m.Redelivered || seen && progress == outbox.Written
		if progress == outbox.PartlyWritten && !p.peer.Acknowledged {
			m.Cuts++
		}
		if m.Cuts < maxCuts {
			back = append(back, routedOf(&m))
			continue
		}
		p.socket.router.Forget(p.worker, &m.Ticket)
		p.socket.giveUp(&m, errCutOff(int(m.Cuts), len(m.Data)))
	}
	slices.SortFunc(back, func(a, b routed) int { return cmp.Compare(a.Order, b.Order) })
	return back
}
