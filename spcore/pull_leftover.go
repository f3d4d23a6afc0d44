package spcore

import (
	"errors"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var (
	errFrozen  = errors.New("this process was frozen for longer than the sender waits")
	errUnheard = errors.New("the sender no longer takes what is written to it")
)

// leftovers follows the work that a sender's present link knows nothing of. The
// sender must not give those keys to another worker while this one is at them.
type leftovers struct {
	// orphans counts the ended links whose messages the application still has.
	orphans int
	// overdue lists those of them with ordered messages, until their sender is back or has given up.
	overdue []*pullLink
	// watched is set while finishing a message may change a status.
	watched    bool
	sawOrdered bool
	awake      time.Time // the last tick
	abandoned  bool
}

// forerunner is a live link from a sender of the same name, which may have
// restarted without closing it. Its messages up to seq come first.
type forerunner struct {
	link *pullLink
	seq  uint64
}

// Resume tells senders that the application is at work from before this socket,
// such as messages that it had kept on disk. Call it before Listen and Dial, and
// Ack the result when that work is done.
func (s *PullSocket) Resume() Receipt {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &link{socket: &s.socket, peer: Peer{Acknowledged: true}, counts: new(Counts), err: ErrClosed, writeEnded: true}
	s.sawOrdered = true // there is no telling
	s.orphans++
	s.reviewLeftovers(nil)
	return Receipt{&pullLink{feed: feed[*pullLink]{link: l}, socket: s, handedOut: 1, orphaned: true}, 1}
}

// Abandon is Drain for an application that will do nothing more about the
// messages that it has not finished. Their keys can then go to other peers as
// soon as the socket closes, and need not wait for [PushConfig.Grace].
func (s *PullSocket) Abandon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.abandoned = true
	s.drain()
}

func (p *pullLink) status() wire.Status {
	s := p.socket
	status := wire.Status{Leftover: s.orphans > 0 || len(p.forerunners) > 0, SawOrdered: s.sawOrdered, Unasked: !s.asked, Share: s.fairShare}
	status.Done = s.abandoned || (s.draining || p.link.retiring) && !status.Leftover && !p.unfinished()
	if p.keeps && p.finished.through() < p.confirmed.last {
		status.Kept = p.finished.through() + 1
	}
	return status
}

func (p *pullLink) unfinished() bool { return p.finished.len() < p.handedOut }

// findForerunners looks for what the sender of a new link may have sent before.
func (p *pullLink) findForerunners() {
	s, hello := p.socket, &p.link.hello
	sameName := func(other *pullLink) bool { return hello.Name != "" && other.link.hello.Name == hello.Name }
	s.overdue = slices.DeleteFunc(s.overdue, func(o *pullLink) bool { return o.link.hello.Instance == hello.Instance || sameName(o) })
	for _, other := range s.senders {
		if sameName(other) && other.link.hello.Instance != hello.Instance && other.finished.through() < other.arrived {
			p.forerunners, s.watched = append(p.forerunners, forerunner{other, other.arrived}), true
		}
	}
}

// waitsItsTurn reports whether a forerunner has messages that the application has not answered for.
func (p *pullLink) waitsItsTurn() bool {
	return slices.ContainsFunc(p.forerunners, func(f forerunner) bool { return f.link.confirmed.through() < f.seq })
}

// orphan follows the end of an acknowledged link.
func (p *pullLink) orphan() {
	s := p.socket
	if p.orphaned = p.unfinished(); p.orphaned {
		s.orphans++
		if p.ordered {
			// The sender may have given up on a frozen process long ago.
			p.deadline = s.awake.Add(min(time.Since(s.awake), p.link.hello.PeerTimeout) + p.link.hello.Grace)
			s.overdue = append(s.overdue, p)
		}
	}
	s.reviewLeftovers(nil)
}

// reviewLeftovers follows a change in the leftovers, or the finishing of a message of changed.
func (s *PullSocket) reviewLeftovers(changed *pullLink) {
	if changed != nil && changed.orphaned && !changed.unfinished() {
		changed.orphaned = false
		s.orphans--
		s.overdue = slices.DeleteFunc(s.overdue, func(o *pullLink) bool { return o == changed })
	}
	s.watched = s.orphans > 0
	for _, p := range s.senders {
		p.forerunners = slices.DeleteFunc(p.forerunners, func(f forerunner) bool {
			return f.link.gone || f.link.finished.through() >= f.seq
		})
		s.watched = s.watched || len(p.forerunners) > 0
		if p.link.tracked() && (p.status() != p.told || p.granted.Messages == 0) {
			p.link.flushSoon()
		}
	}
}

// noteOrdered follows the first ordered message of a link.
func (p *pullLink) noteOrdered() {
	s := p.socket
	p.ordered, s.sawOrdered = true, true
	if s.awake.IsZero() && s.alive.Err() == nil {
		s.awake = time.Now()
		s.everyTick(s.checkOverdue)
	}
}

// checkFrozen ends the links whose senders have given up on a process that was
// stopped, before their messages can reach the application.
func (s *PullSocket) checkFrozen() {
	frozen := time.Since(s.awake) - tickInterval
	for _, p := range s.senders {
		if timeout := p.link.hello.PeerTimeout; p.ordered && timeout > 0 && frozen > timeout {
			p.link.end(errFrozen)
			p.discard(func(*wire.Message) {})
			p.frozen = true
		}
	}
}

// checkHeard ends a link that is too full to read, and so cannot notice silence,
// once its heartbeats go nowhere. Its sender has given those messages to others.
func (p *pullLink) checkHeard() {
	l := p.link
	unsent := l.conn.Unsent()
	taken := int64(l.out.Written()) - int64(unsent)
	if p.unheardTicks++; !l.paused || unsent == 0 || taken > p.taken {
		p.unheardTicks = 0
	}
	if p.taken = taken; time.Duration(p.unheardTicks)*l.beat() >= l.socket.opts.PeerTimeout {
		l.end(errUnheard)
	}
}

func (s *PullSocket) checkOverdue() {
	s.checkFrozen()
	now := time.Now()
	if !slices.ContainsFunc(s.senders, func(p *pullLink) bool { return p.frozen }) {
		s.awake = now
	}
	s.overdue = slices.DeleteFunc(s.overdue, func(p *pullLink) bool {
		late := now.After(p.deadline)
		if late {
			p.overtaken()
		}
		return late
	})
}

func (p *pullLink) overtaken() {
	p.socket.log.warn("still at messages whose keys the sender has given to others after routing.grace; writing them may undo newer changes",
		peerAttr(p.link.peer.Address))
	if p.socket.onOvertaken != nil {
		p.socket.onOvertaken()
	}
}
