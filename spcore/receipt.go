package spcore

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Receipt answers for one message that a PULL socket has received. Its methods
// may be called in any order of messages, from any goroutine, and more than
// once: the first answer stands. The zero Receipt does nothing.
type Receipt struct {
	link *pullLink
	seq  uint64
}

// Ack tells the sender that the message is dealt with. On a plain link it only counts in [Stats].
func (r Receipt) Ack() {
	if r.link != nil {
		r.link.socket.mu.Lock()
		r.link.ack(r.seq)
		r.link.socket.mu.Unlock()
	}
}

// Nack tells the sender that the message could not be dealt with. It is sent
// again, followed by the later messages of its key, until [PushConfig.MaxDeliveries].
// A sender of the first release knows no nack, so its link is ended to have it
// send again. On a plain link the message is lost, and that is logged.
func (r Receipt) Nack(reason string) {
	if r.link != nil {
		r.link.socket.mu.Lock()
		r.link.nack(r.seq, reason)
		r.link.socket.mu.Unlock()
	}
}

// Fail is [PullSocket.Drain] for an application that stops because of this
// message or a later one, and cannot say which. Call it on the oldest that is
// unconfirmed. That sender then searches for the cause: see [PushConfig.MaxDeliveries].
func (r Receipt) Fail(reason string) {
	if p := r.link; p != nil {
		p.socket.mu.Lock()
		defer p.socket.mu.Unlock()
		if p.socket.drain(); p.link.tracked() && p.link.err == nil && !p.confirmed.has(r.seq) {
			p.beforeWrite()
			p.link.queue(wire.AppendBlame(nil, wire.FailEvent, p.handedOut, reason))
		}
	}
}

// Keep confirms a message that is stored but not yet dealt with. The sender
// lets go of it, and goes on sending its key here until Ack follows. That Ack
// also stands for all that were kept before it on the same link.
func (r Receipt) Keep() {
	if r.link != nil {
		r.link.socket.mu.Lock()
		r.link.keeps = true
		r.link.confirm(r.seq)
		r.link.socket.mu.Unlock()
	}
}

func (p *pullLink) ack(seq uint64) {
	if !p.link.peer.Acknowledged {
		p.answerPlain(seq)
		return
	}
	wasKept := p.keeps && p.confirmed.has(seq)
	p.confirm(seq)
	if !p.finished.has(seq) {
		if wasKept {
			p.finished.catchUp(&p.confirmed, seq)
		} else {
			p.finished.add(seq)
		}
		if p.keeps || p.socket.draining {
			p.link.flushSoon()
		}
		if p.socket.watched {
			p.socket.reviewLeftovers(p)
		}
	}
}

// answerPlain reports whether this is the message's first answer. Nobody has to
// answer on a plain link, so an answer counts for all messages before it too, and
// only the latest that were passed over are remembered.
func (p *pullLink) answerPlain(seq uint64) (first bool) {
	if seq > p.confirmed.last {
		p.link.counts.Acked += seq - p.confirmed.last
		p.confirmed.last = seq
	}
	p.finished.last = max(p.finished.last, seq-min(seq, defaultWindow))
	first = p.finished.add(seq)
	p.finished.holes = p.finished.holes[max(len(p.finished.holes)-defaultWindow, 0):]
	return first
}

func (p *pullLink) confirm(seq uint64) {
	if !p.link.peer.Acknowledged {
		p.answerPlain(seq)
		return
	}
	if !p.confirmed.add(seq) {
		return
	}
	if seq > p.confirmed.through() && p.link.tracked() && p.link.err == nil {
		p.early = append(p.early, seq)
	}
	p.link.counts.Acked++
	p.link.flushSoon()
	p.link.finishIfRetired()
}

func (p *pullLink) nack(seq uint64, reason string) {
	if !p.link.peer.Acknowledged {
		if p.answerPlain(seq) {
			p.link.counts.Nacked++
			p.socket.log.warn("nacked message is lost: a plain peer cannot send it again", peerAttr(p.link.peer.Address), slog.String("cause", Printable(reason)))
		}
		return
	}
	if p.link.err == nil {
		p.beforeWrite() // the sender must see which successes came before it
	}
	switch {
	case !p.confirmed.add(seq):
		return
	case p.link.tracked():
		p.link.queue(wire.AppendBlame(nil, wire.NackEvent, seq, reason))
	default:
		p.link.end(fmt.Errorf("a message was nacked, and this sender can only be made to send all again: %s", reason))
	}
	p.link.counts.Nacked++
	p.finished.add(seq)
	p.socket.reviewLeftovers(p)
	p.link.finishIfRetired()
}

// seqSet is a set of sequence numbers that mostly come in order.
type seqSet struct {
	last  uint64
	holes []uint64 // the numbers below last that are missing, ascending
}

// add reports whether seq is new.
func (s *seqSet) add(seq uint64) bool {
	if seq > s.last {
		for s.last++; s.last < seq; s.last++ {
			s.holes = append(s.holes, s.last)
		}
		return true
	}
	i, missing := slices.BinarySearch(s.holes, seq)
	if missing {
		s.holes = deleteAt(s.holes, i)
	}
	return missing
}

func (s *seqSet) has(seq uint64) bool {
	if seq > s.last {
		return false
	}
	_, missing := slices.BinarySearch(s.holes, seq)
	return !missing
}

// catchUp makes s equal, up to seq, to a set that holds all of it.
func (s *seqSet) catchUp(ahead *seqSet, seq uint64) {
	later, _ := slices.BinarySearch(s.holes, seq+1)
	earlier, _ := slices.BinarySearch(ahead.holes, seq+1)
	s.last, s.holes = max(s.last, seq), slices.Replace(s.holes, 0, later, ahead.holes[:earlier]...)
}

// through returns the end of the unbroken row from 1.
func (s *seqSet) through() uint64 {
	if len(s.holes) > 0 {
		return s.holes[0] - 1
	}
	return s.last
}

func (s *seqSet) len() uint64 { return s.last - uint64(len(s.holes)) }
