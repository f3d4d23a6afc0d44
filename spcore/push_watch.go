package spcore

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// stuckAfter is how long a worker may have work and confirm none before it is reported.
const stuckAfter = 30 * time.Second

// tick runs the router's clock, and looks for workers that hold things up.
func (s *PushSocket) tick() {
	s.order = max(s.order, s.clock())
	for _, w := range s.router.Tick(tickInterval) {
		s.log.warn("no word that a worker has finished came within routing.grace, so its keys move; if it still writes, it can undo newer changes",
			slog.String("worker", w.Label), slog.Duration("grace", s.cfg.Grace))
		if p, ok := w.Link.(*pushLink); ok {
			p.signal(wire.OvertakenEvent)
		}
	}
	for p := range s.pushLinks {
		if p.checkTwin(); p.worker != nil && p.peer.Acknowledged {
			p.checkProgress()
		}
	}
	if s.raiseShares(); s.router.Starting() {
		s.checkFence()
		s.linksChanged()
	}
	if outage := s.router.Outage(); outage != s.outage {
		if s.outage = outage; outage {
			s.log.warn("workers fail whatever they are given, so no message is held to be bad; retrying until one succeeds")
		} else {
			s.log.info("workers succeed again")
		}
	}
	s.dispatch()
}

// clock returns the time in Unix nanoseconds, and never steps back.
func (s *PushSocket) clock() uint64 { return uint64(s.born.UnixNano() + int64(time.Since(s.born))) }

// checkFence lets ordered messages go once every worker that an earlier run of
// this sender may have used has had its chance to say that it is still busy.
func (s *PushSocket) checkFence() {
	if !s.router.Starting() {
		return
	}
	if len(s.listeners) == 0 && (len(s.dials) == 0 || s.opts.LazyDial) {
		s.fencedSince = s.router.Now()
		return
	}
	waited, heard := s.router.Now()-s.fencedSince, s.allDialed()
	for p := range s.pushLinks {
		heard = heard && (p.worker != nil || p.retired)
	}
	// A listener cannot know who is missing, only how soon they dial again.
	if waited >= s.cfg.Grace || heard && (len(s.listeners) == 0 || waited > s.opts.ReconnectMax+tickInterval) {
		s.router.EndStart()
	}
}

func (p *pushLink) checkProgress() {
	s := p.socket
	stalled := s.router.Stalled(p.worker)
	if s.cfg.AckTimeout > 0 && stalled > s.cfg.AckTimeout && p.err == nil {
		s.router.Suspend(p.worker)
		p.end(fmt.Errorf("worker %s confirmed nothing for %s (ackTimeout); it gets no more until it has finished what it had", p.label(), s.cfg.AckTimeout))
	}
	stuck := stalled >= stuckAfter || len(p.stragglers) > 0 && p.oldestAge() >= stuckAfter
	switch {
	case stuck && !p.stuck:
		attrs := []slog.Attr{p.workerAttr(), slog.Duration("age", max(p.oldestAge(), stalled).Round(time.Second)), slog.Int("unconfirmed", p.held())}
		if p.held() > 0 {
			attrs = s.described(p.oldest().Tag, attrs...)
		}
		s.log.warn("worker is stuck: it has work and does not confirm it; set ackTimeout to drop such a worker", attrs...)
	case p.stuck && !stuck:
		s.log.info("worker is no longer stuck", p.workerAttr())
	}
	p.stuck = stuck
}

func (p *pushLink) overtaken() {
	p.socket.log.warn("a worker is back after routing.grace with old messages unfinished; it may undo newer changes of their keys, unless the target compares sp.sequence", p.workerAttr())
	p.signal(wire.OvertakenEvent)
}

func (s *PushSocket) describe(stats *Stats) {
	stats.Waiting = s.router.Waiting()
	oldest, found := s.router.Oldest()
	var slowest *pushLink
	for p := range s.pushLinks {
		if p.held() == 0 {
			continue
		}
		if order := p.oldest().Order; !found || order < oldest {
			oldest, found = order, true
		}
		if slowest == nil || p.oldestAge() > slowest.oldestAge() {
			slowest = p
		}
	}
	if found {
		stats.Oldest = time.Duration(max(s.clock(), oldest) - oldest)
	}
	waiting := stats.Waiting > 0 || len(s.senders.waiting) > 0
	switch obstacle := s.router.Obstacle(); {
	case slowest != nil && slowest.stuck:
		stats.Blocked = fmt.Sprintf("worker %s has held a message for %s", slowest.label(), slowest.oldestAge().Round(time.Second))
	case waiting && s.joined == 0:
		stats.Blocked = "no worker is connected"
	case obstacle != "":
		stats.Blocked = obstacle
	case waiting && slowest != nil && slowest.oldestAge() > slowAfter && (!s.hasRoom() || !s.router.AnyReady()):
		stats.Blocked = fmt.Sprintf("workers are full; %s has had its oldest message for %s", slowest.label(), slowest.oldestAge().Round(time.Second))
	}
}

// slowAfter is the age of a message from which full workers are more than ordinary back-pressure.
const slowAfter = 5 * time.Second
