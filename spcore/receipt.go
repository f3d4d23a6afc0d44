package spcore

import (
	"log/slog"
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
// again, followed by the later messages that conflict with it, until [PushConfig.MaxDeliveries].
// A sender of the first release knows no nack, so its link is ended to have it
// send again. On a plain link the message is lost, and that is logged.
func (r Receipt) Nack(reason string) {
	p := r.link
	if p == nil {
		return
	}
	p.socket.mu.Lock()
	defer p.socket.mu.Unlock()
	switch {
	case p.acks != nil && p.acks.Nack(r.seq, reason):
		p.Counts.Nacked++
	case p.acks == nil && p.answerPlain(r.seq):
		p.Counts.Nacked++
		p.socket.log.Warn("nacked message is lost: a plain peer cannot send it again", p.Attr(), slog.String("cause", Printable(reason)))
	}
}

// Fail is [PullSocket.Drain] for an application that stops because of this
// message or a later one, and cannot say which. Call it on the oldest that is
// unconfirmed. That sender then searches for the cause: see [PushConfig.MaxDeliveries].
func (r Receipt) Fail(reason string) {
	if p := r.link; p != nil {
		p.socket.mu.Lock()
		defer p.socket.mu.Unlock()
		p.socket.drain(false)
		if p.acks != nil {
			p.acks.Fail(r.seq, reason)
		}
	}
}

// Keep confirms a message that is stored but not yet dealt with. The sender
// lets go of it, and goes on sending its key here until Ack follows. That Ack
// also stands for all that were kept before it on the same link.
//
// A sender with several peers gives none of them more while it keeps [PushConfig.MaxInFlight]
// messages with keys, or 32,768 if that is not set.
func (r Receipt) Keep() {
	if p := r.link; p != nil {
		p.socket.mu.Lock()
		defer p.socket.mu.Unlock()
		if p.acks == nil {
			p.answerPlain(r.seq)
		} else if p.acks.Keep(r.seq) {
			p.Counts.Acked++
		}
	}
}
