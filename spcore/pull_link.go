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

	// taken is how much the sender's kernel had taken at the last heartbeat, and unheard for how long that has stood still.
	taken   int64
	unheard time.Duration
}

func (s *PullSocket) attach(l *core.Link) core.Role {
	p := &pullLink{Link: l, socket: s}
	p.RecvQueue = core.NewRecvQueue(&s.inbox, l, p)
	l.Join()
	if l.Peer.Acknowledged {
		p.acks = s.acks.Add(p, l.Hello, l.Counts)
	}
	if s.draining {
		p.Retire()
	}
	return p
}

// WantsInput also stops reading from a peer that does not read what we hand back.
func (p *pullLink) WantsInput() bool { return p.Out.Unwritten() < core.MaxUnwritten && p.HasRoom() }

func (p *pullLink) Received(item wire.Item) error {
	if item.Kind != wire.Messages {
		p.acks.Signaled(item.Frame.Event())
		return nil
	}
	p.Add(item.Run)
	if p.acks != nil {
		p.acks.Arrived(item.Run.Count, time.Now())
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
	if s := p.socket; m.Stamp.Ordered && !s.ordered && !s.core.Ended() {
		s.ordered = true
		s.acks.Tick(time.Now())
		s.core.EveryTick(func() bool { s.acks.Tick(time.Now()); return true })
	}
	return seq, key
}

// fill hands in out as m.
func (p *pullLink) fill(m *Message, in wire.Message) {
	m.receipt.link, m.from = p, p.Link
	m.receipt.seq, m.Key = p.handOut(&in)
	m.Header, m.Data, m.redelivered = in.Header, in.Data, in.Redelivered
	m.Ordered, m.sequence = in.Stamp.Ordered, in.Stamp.Order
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
	if p.WriteFailed() && p.acks != nil && p.acks.Ordered() {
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

// Tick ends a link that is too full to read, and so cannot notice silence, once its
// heartbeats go nowhere. Its sender has then given its ordered messages to others.
func (p *pullLink) Tick() {
	p.acks.Beat()
	if !p.acks.Ordered() {
		return
	}
	unsent := p.Unsent()
	taken := int64(p.Out.Written()) - int64(unsent)
	p.unheard += p.BeatInterval()
	if !p.Paused() || unsent == 0 || taken > p.taken {
		p.unheard = 0
	}
	p.taken = taken
	if p.unheard >= p.socket.opts.PeerTimeout {
		p.End(errUnheard)
	}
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
