package spcore

import (
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// idleShare is the part of the window, one in so many, that senders with
	// nothing in flight divide. It lets them start, and leaves the rest to those who work.
	idleShare = 8
	// maxUnwrittenReplies stops the reading from a peer that does not read our refusals.
	maxUnwrittenReplies = 256 << 10
)

// pullLink is a PULL socket's side of a link. A plain one never writes.
type pullLink struct {
	feed[*pullLink]
	socket *PullSocket

	// Messages are numbered from 1 in the order of their arrival.
	arrived, handedOut uint64
	confirmed          uint64              // all up to here are confirmed
	early              map[uint64]struct{} // confirmed ahead of an older one
	reported           uint64              // the last Ack that was queued

	credit, granted wire.Credit // the link's share, and what the peer was last told
	active          bool
	arrivedAtTick   uint64
	scratch         []byte
}

func (s *PullSocket) attach(l *link) role {
	p := &pullLink{socket: s}
	p.feed = s.inbox.newFeed(l, p)
	l.join()
	if l.peer.Acknowledged {
		s.senders = append(s.senders, p)
		s.shareWindow()
	}
	if s.draining {
		p.drain()
	}
	return p
}

// shareWindow divides the window between the acknowledged links.
func (s *PullSocket) shareWindow() {
	active := 0
	for _, p := range s.senders {
		if p.active {
			active++
		}
	}
	for _, p := range s.senders {
		p.credit = wire.Credit{
			Messages: portion(s.window.Messages, len(s.senders), active, p.active),
			Bytes:    portion(s.window.Bytes, len(s.senders), active, p.active),
		}
		if p.credit != p.granted {
			p.link.flushSoon()
		}
	}
}

// portion is one link's part of total, when active of all links are working.
func portion(total, all, active int, isActive bool) int {
	idle := max(total/idleShare/all, 1)
	switch {
	case active == 0:
		return max(total/all, 1)
	case isActive:
		return max((total-idle*(all-active))/active, 1)
	}
	return idle
}

func (p *pullLink) wantsInput() bool {
	return p.link.out.Unwritten() < maxUnwrittenReplies && p.feed.wantsInput()
}

func (p *pullLink) received(item wire.Item) error {
	if item.Kind != wire.Messages {
		return nil // heartbeats, and whatever later versions send
	}
	p.add(item.Run)
	p.arrived += uint64(item.Run.Count)
	switch {
	case !p.link.peer.Acknowledged:
	case p.socket.draining || p.link.retiring:
		p.discard(p.refuse)
	case !p.active:
		p.active = true
		p.socket.shareWindow()
	}
	return nil
}

// handOut notes that m goes to the application, and returns its number.
func (p *pullLink) handOut(m *wire.Message) uint64 {
	if m.Redelivered {
		p.link.counts.Redelivered++
	}
	p.handedOut++
	return p.handedOut
}

// ack confirms one message. The peer hears only of an unbroken row from the start.
func (p *pullLink) ack(seq uint64) {
	before := p.confirmed
	switch {
	case seq <= before:
		return
	case !p.link.peer.Acknowledged:
		p.confirmed = seq
		p.link.counts.Acked += seq - before
		return
	case seq > before+1:
		if p.early == nil {
			p.early = make(map[uint64]struct{})
		}
		p.early[seq] = struct{}{}
		return
	}
	for p.confirmed++; len(p.early) > 0; p.confirmed++ {
		if _, ok := p.early[p.confirmed+1]; !ok {
			break
		}
		delete(p.early, p.confirmed+1)
	}
	p.link.counts.Acked += p.confirmed - before
	p.link.flushSoon()
	p.link.finishIfRetired()
}

// beforeWrite puts acks and credit into frames as late as it can, so that one
// frame stands for many changes.
func (p *pullLink) beforeWrite() {
	if !p.link.peer.Acknowledged {
		return
	}
	frames := p.scratch[:0]
	if p.credit != p.granted {
		frames, p.granted = wire.AppendCredit(frames, p.credit), p.credit
	}
	if p.confirmed != p.reported {
		frames, p.reported = wire.AppendAck(frames, p.confirmed), p.confirmed
	}
	p.link.out.AddBytes(frames)
	p.scratch = frames
}

func (p *pullLink) afterWrite() {
	if p.link.writeEnded && !p.link.writing {
		p.link.out.Drop()
	}
	if !p.full() && !p.starved {
		p.link.resume()
	}
}

func (p *pullLink) drain() {
	switch {
	case p.link.peer.Acknowledged:
		p.discard(p.refuse)
	case p.socket.closed:
		p.link.end(ErrClosed)
	default:
		p.link.endWriting()
	}
}

func (p *pullLink) retire() { p.drain() }

func (p *pullLink) refuse(m *wire.Message) {
	p.link.counts.Refused++
	if !p.link.writeEnded {
		p.link.out.AddBytes(wire.AppendShuttingDown(nil, m))
		p.link.flushSoon()
	}
}

func (p *pullLink) tick() {
	if p.active && p.confirmed == p.arrived && p.arrivedAtTick == p.arrived {
		p.active = false
		p.socket.shareWindow()
	}
	p.arrivedAtTick = p.arrived
}

func (p *pullLink) detached() {
	if !p.link.peer.Acknowledged {
		return
	}
	// The sender will send these again, and in their order.
	p.discard(func(*wire.Message) {})
	p.socket.senders = slices.DeleteFunc(p.socket.senders, func(other *pullLink) bool { return other == p })
	p.socket.shareWindow()
}

func (p *pullLink) load() (window, inFlight int) {
	return p.credit.Messages, int(p.handedOut-p.confirmed) - len(p.early) + p.count
}
