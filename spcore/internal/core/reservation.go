package core

import (
	"fmt"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// allowanceShare is the part of MaxQueueBytes, one in so many, that links
	// divide to read into without a reservation. Each gets minAllowance at least.
	allowanceShare = 8
	minAllowance   = 8 << 10
	// A link that reads less than minAllowance in stalledAfter, while others wait
	// for the memory that it has reserved, is ended.
	stalledAfter = 3 * time.Second
)

var errStalled = fmt.Errorf("the peer stalled for %s in the middle of a message while others waited for memory; raise maxInFlightBytes if peers are that slow", stalledAfter)

// reservations bounds the memory of messages that have begun to arrive.
//
// A link reserves memory for the whole of a message that is larger than its
// allowance, so that whoever has memory can finish. Until it gets that, it does
// not read, and the rest of the message waits in the kernel and at the peer.
type reservations struct {
	byLink map[*Link]*reservation // nil unless check is being called
	// Links that have finished a large message before have a budget to themselves,
	// so a crowd that connects and stalls does not hold them up.
	newLinks, provenLinks budget
}

// budget is half of MaxQueueBytes, or one message if that is more.
type budget struct {
	used    int
	waiting deque.Deque[*reservation]
	// The oldest and the newest take turns. So nobody starves, and a link that
	// comes after a stalled crowd need not wait for all of it to be ended.
	newestNext bool
}

// reservation is one link's need of memory for one message.
type reservation struct {
	link    *Link
	budget  *budget
	size    int
	granted bool

	arrived, mark int // bytes of the message now, and when it last got further
	stalled       time.Duration
}

// request returns how large a buffer l may hold, and false if it has to wait
// before it reads on. Only whoever reads l may call it.
func (rs *reservations) request(l *Link) (most int, ok bool) {
	s, decoder := l.socket, l.reader.decoder
	allowance := min(max(s.BytesPerLink()/allowanceShare, minAllowance), wire.MaxRead)
	arrived, size := decoder.Unfinished()
	proven := decoder.Largest() > allowance
	// A peer can announce any length, so a new link must first fill its allowance.
	large := size > allowance && (proven || arrived >= allowance)
	if gathered := l.conn.Gathered(); gathered > 0 {
		// The size of a WebSocket message is not known until it ends.
		arrived, size, large = gathered, s.cfg.MaxMessageSize, gathered > allowance
	}
	r := rs.byLink[l]
	if r == nil {
		if !large || l.err != nil || !l.role.WantsInput() {
			return allowance, true
		}
		r = rs.add(l, pool.Size(size), proven)
	}
	r.arrived = arrived
	if !r.granted {
		return allowance, false
	}
	return max(size, allowance), true
}

func (rs *reservations) add(l *Link, size int, proven bool) *reservation {
	if rs.byLink == nil {
		rs.byLink = make(map[*Link]*reservation)
		l.socket.EveryTick(rs.check)
	}
	r := &reservation{link: l, budget: &rs.newLinks, size: size}
	if proven {
		r.budget = &rs.provenLinks
	}
	rs.byLink[l] = r
	r.budget.waiting.PushBack(r)
	r.budget.grant()
	return r
}

// cancel frees what l has reserved, when its message is complete or the link has ended.
func (rs *reservations) cancel(l *Link) {
	r := rs.byLink[l]
	if r == nil {
		return
	}
	delete(rs.byLink, l)
	if r.granted {
		r.budget.used -= r.size
	} else {
		r.budget.waiting.Remove(r.budget.waiting.Index(func(other *reservation) bool { return other == r }))
	}
	r.budget.grant()
}

func (b *budget) grant() {
	for b.waiting.Len() > 0 {
		i := 0
		if b.newestNext {
			i = b.waiting.Len() - 1
		}
		r := b.waiting.At(i)
		if b.used > 0 && b.used+r.size > r.link.socket.cfg.MaxQueueBytes/2 {
			return
		}
		b.waiting.Remove(i)
		b.used, b.newestNext, r.granted = b.used+r.size, !b.newestNext, true
		r.link.Resume()
	}
}

// check ends the links that stall while others wait. It runs each tick for as long as there are reservations.
func (rs *reservations) check() (again bool) {
	for l, r := range rs.byLink {
		r.stalled += TickInterval
		if !r.granted || l.reader.paused || r.arrived < r.mark || r.arrived >= r.mark+minAllowance {
			r.mark, r.stalled = r.arrived, 0
		}
		if r.stalled >= stalledAfter && r.budget.waiting.Len() > 0 {
			l.End(errStalled)
			rs.cancel(l) // now, so that no more links are ended than need be
		}
	}
	if len(rs.byLink) == 0 {
		rs.byLink = nil
	}
	return rs.byLink != nil
}
