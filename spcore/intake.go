package spcore

import (
	"fmt"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// allowanceShare is the part of MaxQueueBytes, one in so many, that links
	// divide to read into without asking. Each gets minAllowance at least.
	allowanceShare = 8
	minAllowance   = 8 << 10
	// A link that gets less than minAllowance further in stalledAfter, while others
	// wait for the room that it has, is ended.
	stalledAfter = 3 * time.Second
)

var errStalled = fmt.Errorf("the peer stalled for %s in the middle of a message while others waited for memory; raise maxInFlightBytes if peers are that slow", stalledAfter)

// intake bounds the memory of messages that have begun to arrive.
//
// A link claims room for the whole of a message that is larger than its
// allowance, so that whoever has room can finish. Until it gets that, it does
// not read, and the rest of the message waits in the kernel and at the peer.
type intake struct {
	claims map[*link]*claim // nil unless watchClaims runs
	// Links that have finished a large message have half of the room to themselves,
	// so a crowd that connects and stalls does not hold them up.
	newcomers, regulars room
}

// room is half of MaxQueueBytes, or one message if that is more.
type room struct {
	used    int
	waiting deque.Deque[*claim]
	// Oldest and newest take turns: nobody starves, and nobody who comes after a
	// stalled crowd has to wait for all of it to be ended.
	newestNext bool
}

// claim is one link's need of room for one message.
type claim struct {
	link    *link
	room    *room
	size    int
	granted bool

	arrived, mark int // bytes of the message now, and when it last made headway
	stalled       time.Duration
}

func (s *socket) allowance() int {
	return min(max(s.share()/allowanceShare, minAllowance), wire.MaxRead)
}

// claimRoom returns how large a buffer the link may hold, and false if it has
// to wait before it reads on. Only the reading worker calls it.
func (l *link) claimRoom() (most int, ok bool) {
	s := l.socket
	allowance := s.allowance()
	arrived, size := l.decoder.Unfinished()
	regular := l.decoder.Largest() > allowance
	// A length is only a peer's word, so a newcomer must first fill its allowance.
	large := size > allowance && (regular || arrived >= allowance)
	if gathered := l.conn.Gathered(); gathered > 0 {
		// Its size is not known until it ends.
		arrived, size, large = gathered, s.opts.MaxMessageSize, gathered > allowance
	}
	c := s.intake.claims[l]
	if c == nil {
		if !large || l.err != nil || !l.role.wantsInput() {
			return allowance, true
		}
		c = s.addClaim(l, pool.Size(size), regular)
	}
	if c.arrived = arrived; !c.granted {
		return allowance, false
	}
	return max(size, allowance), true
}

func (s *socket) addClaim(l *link, size int, regular bool) *claim {
	in := &s.intake
	if in.claims == nil {
		in.claims = make(map[*link]*claim)
		s.running.Go(s.watchClaims)
	}
	c := &claim{link: l, room: &in.newcomers, size: size}
	if regular {
		c.room = &in.regulars
	}
	in.claims[l] = c
	c.room.waiting.PushBack(c)
	c.room.grant(s.opts.MaxQueueBytes / 2)
	return c
}

// dropClaim follows the end of a message, or of the link.
func (l *link) dropClaim() {
	s := l.socket
	c := s.intake.claims[l]
	if c == nil {
		return
	}
	delete(s.intake.claims, l)
	if c.granted {
		c.room.used -= c.size
	} else {
		c.room.waiting.Remove(c.room.waiting.Index(func(other *claim) bool { return other == c }))
	}
	c.room.grant(s.opts.MaxQueueBytes / 2)
}

func (r *room) grant(limit int) {
	for r.waiting.Len() > 0 {
		i := 0
		if r.newestNext {
			i = r.waiting.Len() - 1
		}
		c := r.waiting.At(i)
		if r.used > 0 && r.used+c.size > limit {
			return
		}
		r.waiting.Remove(i)
		r.used, r.newestNext, c.granted = r.used+c.size, !r.newestNext, true
		c.link.resume()
	}
}

// watchClaims runs, without the mutex, for as long as there are claims.
func (s *socket) watchClaims() {
	for watching := true; watching; {
		pause(s.alive, tickInterval)
		s.mu.Lock()
		s.checkClaims()
		if watching = len(s.intake.claims) > 0 && s.alive.Err() == nil; len(s.intake.claims) == 0 {
			s.intake.claims = nil
		}
		s.mu.Unlock()
	}
}

// checkClaims frees the room of links that have ended, and ends those that stall while others wait.
func (s *socket) checkClaims() {
	for l, c := range s.intake.claims {
		headway := c.arrived < c.mark || c.arrived >= c.mark+minAllowance
		if !c.granted || l.paused || headway {
			c.mark, c.stalled = c.arrived, 0
		} else if c.stalled += tickInterval; c.stalled >= stalledAfter && c.room.waiting.Len() > 0 {
			l.end(errStalled)
		}
		if l.err != nil {
			l.dropClaim()
		}
	}
}
