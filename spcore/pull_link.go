package spcore

import (
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var errUnheard = errors.New("the sender no longer takes what is written to it")

// pullLink is a PULL socket's side of a link. For an acknowledged one, package ack has
// the rules, and says what happens when it ends. A plain one never writes.
type pullLink struct {
	*core.Link
	core.RecvQueue[*pullLink]
	socket *PullSocket
	acks   *ack.Inbound // nil on a plain link

	// A plain link numbers its messages only to count their answers.
	handedOut uint64
	answered  ack.SeqSet

	// taken is how much of what we wrote the sender's kernel had taken when we last looked.
	taken int64
}

func (s *PullSocket) attach(l *core.Link) core.Role {
	p := &pullLink{Link: l, socket: s}
	p.RecvQueue = core.NewRecvQueue(&s.inbox, l, p)
	l.Join()
	if l.Peer.Acknowledged {
		p.acks = s.acks.Add(p, l.Hello, l.Counts, time.Now())
	}
	if s.draining {
		p.Retire()
	}
	return p
}

// WantsInput also stops reading from a peer that does not read what we hand back.
func (p *pullLink) WantsInput() bool { return p.Out.Unwritten() < core.MaxUnwritten && p.HasRoom() }

func (p *pullLink) Received(item wire.Item) error {
	if p.acks == nil {
		p.Add(item.Run)
		return nil
	}
	now := time.Now()
	p.acks.Heard(now)
	if item.Kind == wire.Messages {
		p.Add(item.Run)
		p.acks.Arrived(item.Run.Count, now)
	} else {
		p.acks.Signaled(item.Frame)
	}
	return nil
}

// handOut notes that m goes to the application, and returns its number and its key.
func (p *pullLink) handOut(m *wire.Message) (seq uint64, key []byte) {
	if p.acks == nil {
		p.handedOut++
		return p.handedOut, nil
	}
	if m.Redelivered {
		p.Counts.Redelivered++
	}
	seq, key = p.acks.HandOut(m)
	if s := p.socket; !s.leased && p.acks.NeedsLease() {
		s.leased = true
		s.beginChecks()
	}
	return seq, key
}

// fill hands in out as m.
func (p *pullLink) fill(m *Message, in wire.Message) {
	m.receipt.link, m.from = p, p.Link
	m.receipt.seq, m.Key = p.handOut(&in)
	m.Header, m.Data, m.redelivered = in.Header, in.Data, in.Redelivered
	m.Ordered, m.sequence = in.Stamp.Ordered, in.Stamp.Order
	if m.Key != nil {
		m.setReceived(in.Stamp.Set)
	}
}

func (p *pullLink) ack(seq uint64) {
	if p.acks == nil {
		p.answerPlain(seq)
	} else if p.acks.Ack(seq) {
		p.Counts.Acked++
	}
}

// answerPlain reports whether this is the message's first answer. Nobody has to
// answer on a plain link, so in the counts an answer stands for all messages before it too.
func (p *pullLink) answerPlain(seq uint64) (first bool) {
	first, risen := p.answered.AddRecent(seq, defaultWindow)
	p.Counts.Acked += risen
	return first
}

func (p *pullLink) BeforeWrite() {
	if p.acks != nil {
		p.Out.AddBytes(p.acks.Due())
	}
}

func (p *pullLink) AfterWrite() {
	if p.WriteFailed() && p.acks != nil && p.acks.NeedsLease() {
		p.End(errUnheard) // what is still to be read could undo newer messages elsewhere
	}
	if p.WriteEnded() {
		p.Out.Drop()
	}
	if p.Paused() && p.WantsInput() {
		p.Resume()
	}
}

// Retire also serves Drain. A plain peer is told to hang up, and all that it has sent is still read.
func (p *pullLink) Retire() {
	switch {
	case p.acks != nil:
		p.acks.HandBack()
	case p.socket.core.Closed():
		p.End(ErrClosed)
	default:
		p.EndWriting()
	}
}

func (p *pullLink) Tick() {
	p.acks.Beat()
	if p.Paused() {
		p.checkTaken(p.BeatInterval())
	} else if !p.Silent() {
		p.acks.Heard(time.Now().Add(-p.BeatInterval())) // a large message can take longer than that to come
	}
}

// checkTaken stands in for reading on a link that is too full for that. If the sender's kernel
// has taken more of what we wrote, then the sender was there at some time since the last check.
func (p *pullLink) checkTaken(sinceLast time.Duration) {
	taken := int64(p.Out.Written()) - int64(p.Unsent())
	if taken > p.taken {
		p.acks.Heard(time.Now().Add(-sinceLast))
	}
	p.taken = taken
}

func (s *PullSocket) checkLeases() (again bool) {
	s.acks.CheckLeases(time.Now())
	for _, l := range s.core.Links() {
		if p := l.Role().(*pullLink); p.acks != nil && p.Paused() {
			p.checkTaken(core.TickInterval)
		}
	}
	return true
}

// Detached leaves a plain link's messages in the queue, since nobody will send them again.
func (p *pullLink) Detached() {
	if p.acks != nil {
		p.acks.End(time.Now())
	}
}

func (p *pullLink) Load() (load core.Load) {
	if p.acks == nil {
		return core.Load{InFlight: int(p.handedOut-p.Counts.Acked) + p.Len()}
	}
	load.Window, load.InFlight, load.Oldest = p.acks.Load(time.Now())
	load.InFlight += p.Len()
	if load.InFlight == 0 {
		load.Oldest = 0
	}
	return load
}
