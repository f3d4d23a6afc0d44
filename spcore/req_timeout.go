package spcore

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
)

// maxStrikes bounds the doubling of the time for which a silent worker is set aside.
const maxStrikes = 6

// replyWatch follows whether a worker answers. Its times are the router's, which
// stands still with the process, so that a frozen one does not blame its workers.
type replyWatch struct {
	// started is when the worker could begin its oldest request, at the earliest.
	started time.Duration
	heard   time.Duration // its last reply, late or not
	strikes int           // timeouts since then
	// skipped is a request that the worker left unanswered between others. It gets
	// nothing more until another worker has that.
	skipped *request
	// until is when being set aside, or skipped, ends in any case.
	until time.Duration
}

func (s *ReqSocket) tick() {
	for _, w := range s.router.Tick(tickInterval) {
		s.log.warn("routing.grace is over, so a lost worker's keys move; if it still works, it can undo newer changes", slog.String("worker", w.Label))
	}
	for _, l := range s.links {
		l.role.(*reqLink).checkReplies()
	}
	s.recall()
}

// recall puts back to work the workers whose time aside is over, or all if there is no other.
func (s *ReqSocket) recall() {
	nobody := !s.hasWorkerBut(nil)
	for _, link := range s.links {
		if l := link.role.(*reqLink); nobody || s.router.Now() >= l.watch.until {
			l.watch.skipped = nil
			if l.enlist(); l.worker != nil {
				s.router.Wake(l.worker)
			}
		}
	}
	s.dispatch()
}

func (s *ReqSocket) hasWorkerBut(except *reqLink) bool {
	return slices.ContainsFunc(s.links, func(link *link) bool {
		l := link.role.(*reqLink)
		return l != except && link.joined && l.worker != nil && l.watch.skipped == nil
	})
}

// resent frees the worker that skipped r.
func (s *ReqSocket) resent(r *request) {
	if l := r.skippedBy; l != nil && l.watch.skipped == r {
		if l.watch.skipped = nil; l.worker != nil {
			s.router.Wake(l.worker)
		}
	}
	r.skippedBy = nil
}

func (l *reqLink) heard() {
	l.watch.heard, l.watch.strikes = l.socket.router.Now(), 0
	l.enlist()
}

// checkReplies sends overdue requests again. A worker that has answered nothing
// meanwhile loses all that it has, and is set aside if there is another.
func (l *reqLink) checkReplies() {
	s, w := l.socket, &l.watch
	now, timeout := s.router.Now(), s.cfg.RequestTimeout
	for l.oldest != nil {
		r := l.oldest
		// The start is known only to a tick.
		started := max(r.Sent, w.started) + tickInterval
		if now-started >= timeout/4 && s.cfg.Window == AdaptiveWindow {
			l.window.overdue()
		}
		if now-started < timeout {
			return
		}
		warning, exposed := "no reply in time; the request is sent again", r.number <= l.replies.exposed
		if exposed {
			warning += "; if this is a nanomsg worker, it has dropped the reply behind a large one, which a window of 1 prevents"
		}
		s.log.warn(warning, peerAttr(l.link.peer.Address), slog.Duration("timeout", timeout))
		if exposed && s.cfg.Window == AdaptiveWindow && !l.replies.reorders {
			// Neither the request nor the worker is to blame, and the worker is not given so many again.
			l.replies.dropped = true
			l.window.size = min(l.window.size, l.replies.fitting())
			s.router.Return(l.worker, l.takeWithFollowers(r), false)
			l.link.finishIfRetired()
			continue
		}
		silent, others := w.heard < started, s.hasWorkerBut(l)
		l.timedOut(r, silent && others)
		if silent {
			w.started = now
		}
		switch {
		case silent && others:
			s.router.Return(l.worker, l.takeAll(), true)
			l.dismiss()
			w.skipped, w.until = nil, now+min(timeout, time.Hour)<<w.strikes
			w.strikes = min(w.strikes+1, maxStrikes)
		case others && !r.settled:
			w.skipped, r.skippedBy, w.until = r, l, now+timeout
		}
		l.link.finishIfRetired()
	}
}

// timedOut takes back r, and the requests that must follow it. A worker that is
// leaving keeps their key for the grace.
func (l *reqLink) timedOut(r *request, leaving bool) {
	s, reason := l.socket, fmt.Sprintf("no reply came within %s", l.socket.cfg.RequestTimeout)
	taken := l.takeWithFollowers(r)
	s.router.Return(l.worker, taken[1:], leaving)
	switch alone := taken[:1]; {
	case leaving:
		s.convict(s.router.Fail(l.worker, alone), reason)
	case s.cfg.MaxDeliveries == 0:
		s.router.Return(l.worker, alone, false)
	default:
		s.convict(s.router.Nack(l.worker, alone[0]), reason)
	}
}

// takeWithFollowers takes r off the link, and after it the later requests of its key.
func (l *reqLink) takeWithFollowers(r *request) (taken []route.Message[*request]) {
	for r != nil {
		next := r.after
		taken = append(taken, r.message())
		l.remove(r)
		r = next
	}
	return taken
}

func (s *ReqSocket) convict(verdict *route.Rejection[*request], reason string) {
	if verdict == nil {
		return
	}
	err := &RejectedError{Failures: verdict.Failures, Workers: verdict.Workers, Reason: reason}
	s.log.warn("message cannot be delivered", slog.Int("size", len(verdict.Item.body)), cause(err))
	s.settle(verdict.Item, nil, err)
	s.forget(verdict.Item)
}

func (l *reqLink) oldestAge() time.Duration {
	if l.oldest == nil {
		return 0
	}
	return l.socket.router.Now() - l.oldest.Sent
}

func (s *ReqSocket) describe(stats *Stats) {
	stats.Waiting = s.router.Waiting()
	oldest, found := s.router.Oldest()
	var slowest *reqLink
	for _, link := range s.links {
		l := link.role.(*reqLink)
		if l.oldest == nil {
			continue
		}
		if !found || l.oldest.Order < oldest {
			oldest, found = l.oldest.Order, true
		}
		if slowest == nil || l.oldestAge() > slowest.oldestAge() {
			slowest = l
		}
	}
	if found {
		stats.Oldest = max(s.router.Now()-time.Duration(oldest), 0)
	}
	waiting := stats.Waiting > 0 || s.blocked > 0
	switch stats.Blocked = s.router.Obstacle(); {
	case waiting && s.joined == 0:
		stats.Blocked = "no worker is connected"
	case slowest != nil && (slowest.oldestAge() >= stuckAfter || waiting && slowest.oldestAge() > slowAfter):
		stats.Blocked = fmt.Sprintf("worker %s has left a request unanswered for %s", slowest.worker.Label, slowest.oldestAge().Round(time.Second))
	}
}
