package spcore

import (
	"math/bits"
	"slices"
	"time"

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
	// A message that is kept is confirmed before it is finished.
	confirmed, finished seqSet
	keeps               bool
	early               []uint64 // confirmed ahead of an older one, and not reported
	reported            uint64   // the last Ack that was queued
	arrivals            arrivals

	told         wire.Status
	greeted      bool // a status has been sent
	forerunners  []forerunner
	taken        int64 // by the sender's kernel, at the last tick
	unheardTicks int
	// ordered is set by the first ordered message, and gone when the link has left the socket.
	ordered, frozen, gone bool
	orphaned              bool      // it is gone, with messages unfinished
	deadline              time.Time // when its sender stops waiting for those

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
		p.findForerunners()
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
	idle := max(total/idleShare/coarse(all), 1)
	switch {
	case active == 0:
		return max(total/coarse(all), 1)
	case isActive:
		return max((total-idle*coarse(all-active))/coarse(active), 1)
	}
	return idle
}

// coarse rounds n up to three significant bits. Shares then change, and cost
// a frame for each link, only when the number of links has changed by an eighth or more.
func coarse(n int) int {
	step := 1 << max(bits.Len(uint(n))-3, 0)
	return (n + step - 1) / step * step
}

func (p *pullLink) wantsInput() bool {
	return p.link.out.Unwritten() < maxUnwrittenReplies && p.feed.wantsInput()
}

func (p *pullLink) received(item wire.Item) error {
	if item.Kind != wire.Messages {
		p.signaled(item.Frame.Event())
		return nil
	}
	p.add(item.Run)
	p.arrived += uint64(item.Run.Count)
	if p.link.peer.Acknowledged {
		p.arrivals.note(p.arrived-uint64(item.Run.Count)+1, p.confirmed.through())
	}
	switch {
	case !p.link.peer.Acknowledged:
	case p.frozen:
		p.discard(func(*wire.Message) {})
	case p.socket.draining || p.link.retiring:
		p.discard(p.refuse)
	case !p.active:
		p.active = true
		p.socket.shareWindow()
	}
	return nil
}

// signaled ignores heartbeats, and whatever later versions send.
func (p *pullLink) signaled(kind wire.EventKind) {
	switch {
	case !p.link.tracked():
	case kind == wire.PingEvent:
		p.link.signal(wire.HeartbeatEvent)
	case kind == wire.OvertakenEvent && p.socket.orphans > 0:
		p.overtaken()
	}
}

// handOut notes that m goes to the application, and returns its number and its key.
func (p *pullLink) handOut(m *wire.Message) (seq uint64, key []byte) {
	if m.Redelivered {
		p.link.counts.Redelivered++
	}
	if p.link.tracked() {
		if key = m.CutStamp(); m.Stamp.Ordered && !p.ordered {
			p.noteOrdered()
		}
	}
	p.handedOut++
	return p.handedOut, key
}

// fill hands in out as m.
func (p *pullLink) fill(m *Message, in wire.Message) {
	m.receipt.link, m.from = p, p.link
	m.receipt.seq, m.Key = p.handOut(&in)
	m.Header, m.Data, m.redelivered = in.Header, in.Data, in.Redelivered
	m.Ordered, m.sequence = in.Stamp.Ordered, in.Stamp.Order
}

// beforeWrite puts acks and credit into frames as late as it can, so that one
// frame stands for many changes.
func (p *pullLink) beforeWrite() {
	if !p.link.peer.Acknowledged {
		return
	}
	frames := p.scratch[:0]
	credit, through := p.credit, p.confirmed.through()
	if p.link.tracked() {
		if status := p.status(); status != p.told || !p.greeted {
			frames, p.told, p.greeted = wire.AppendStatus(frames, status), status, true
		}
		if p.waitsItsTurn() {
			credit.Messages = 0
		}
	}
	if credit != p.granted {
		frames, p.granted = wire.AppendCredit(frames, credit), credit
	}
	if through != p.reported {
		frames, p.reported = wire.AppendAck(frames, through), through
	}
	if len(p.early) > 0 {
		frames = wire.AppendConfirms(frames, slices.DeleteFunc(p.early, func(seq uint64) bool { return seq <= through }))
		p.early = p.early[:0]
	}
	p.link.out.AddBytes(frames)
	p.scratch = frames
}

func (p *pullLink) afterWrite() {
	if p.ordered && p.link.writeEnded && !p.link.finishing {
		p.link.end(errUnheard) // what is still to be read could undo newer messages elsewhere
	}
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
		p.link.flushSoon() // its status may have changed
	case p.socket.closed:
		p.link.end(ErrClosed)
	default:
		p.link.endWriting()
	}
}

func (p *pullLink) retire() { p.drain() }

func (p *pullLink) refuse(m *wire.Message) {
	p.link.counts.Refused++
	p.link.queue(wire.AppendShuttingDown(nil, m))
}

func (p *pullLink) tick() {
	if p.ordered {
		p.checkHeard()
	}
	if p.active && p.confirmed.len() == p.arrived && p.arrivedAtTick == p.arrived {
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
	p.gone = true
	p.orphan()
	p.socket.shareWindow()
}

func (p *pullLink) load() (window, inFlight int) {
	return p.credit.Messages, int(p.handedOut-p.confirmed.len()) + p.count
}

func (p *pullLink) oldestAge() time.Duration {
	if _, inFlight := p.load(); inFlight == 0 {
		return 0
	}
	return p.arrivals.age(p.confirmed.through() + 1)
}
