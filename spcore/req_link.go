package spcore

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// maxStrikes bounds the doubling of the time for which a silent worker is set aside.
const maxStrikes = 6

// flight is the state of a request while a worker has it.
type flight struct {
	at           *reqLink
	older, newer *request
	// A worker may answer in any order. So that a key's last request is also the last to
	// be repeated, one stays until the earlier ones that conflict with it are answered.
	place    *claim.Entry[*request] // nil if it has no claims
	answered bool

	// These are for the link's window.
	number uint64
	sent   time.Time
	alone  bool
}

// reqLink is a REQ socket's side of a link. The reply to a request confirms it. If the
// link ends, or a reply does not come in time, the request goes to another worker.
type reqLink struct {
	core.IdleRole
	*core.Link
	socket *ReqSocket
	worker *route.Worker[*request] // nil while the link is set aside
	window route.Window

	// The open requests form a list. Those with claims are in order too, which adds to unblocked.
	first, last  *request
	order        claim.Queue[*request]
	unblocked    []*request // answered, and no longer behind another
	count, bytes int

	// These times are the router's, which stands still with the process, so that a frozen one does not blame its workers.
	// began is when the worker could begin its oldest request at the earliest, and heard is when it last replied.
	began, heard time.Duration
	strikes      int // timeouts since then
	// skipped is a request that the worker left unanswered between others. It gets
	// nothing more until another worker has that, or until asideUntil.
	skipped    *request
	asideUntil time.Duration

	toldOfLimit bool
}

func (s *ReqSocket) attach(link *core.Link) core.Role {
	l := &reqLink{Link: link, socket: s, window: route.Window{Size: cmp.Or(s.cfg.Window, math.MaxInt)}}
	if s.cfg.Window == AdaptiveWindow {
		l.window, l.TimeReads = route.Window{Size: 1, Adaptive: true}, true
	}
	l.order.Changed = func(r *request) {
		if r.answered {
			l.unblocked = append(l.unblocked, r)
		}
	}
	l.Join()
	l.addWorker()
	s.dispatch()
	return l
}

// addWorker hands the link to the router, and always as a new worker, because a stock
// one cannot say whether it has finished what was taken back from it.
func (l *reqLink) addWorker() {
	if s := l.socket; l.worker == nil && l.Joined() {
		s.workers++
		l.worker = s.router.Join(route.Identity{Kind: route.Tracked, Instance: s.workers, Label: l.Label(), Limit: math.MaxInt}, l)
	}
}

// removeWorker undoes addWorker. The link must hold no request.
func (l *reqLink) removeWorker() {
	if l.worker != nil {
		l.socket.router.Leave(l.worker, route.Closed)
		l.worker = nil
	}
}

// Behind implements route.Link. A worker that takes one job at a time must never get several in a row.
func (l *reqLink) Behind() bool { return false }

// Ready implements route.Link.
func (l *reqLink) Ready() bool {
	return l.count < l.window.Size && l.bytes < l.socket.core.BytesPerLink() && !l.Full() && l.Err() == nil && l.skipped == nil
}

// Earliest implements route.Link.
func (l *reqLink) Earliest() uint64 {
	earliest := uint64(math.MaxUint64)
	for r := l.first; r != nil; r = r.newer {
		earliest = min(earliest, r.Order)
	}
	return earliest
}

// wake is called after anything that may have made the link ready.
func (l *reqLink) wake() {
	l.socket.router.Wake(l.worker)
	l.socket.dispatch()
}

// add puts r in the outbox, and on the lists.
func (l *reqLink) add(r *request) {
	if r.sentBefore {
		l.Counts.Redelivered++
	}
	if other := r.skippedBy; other != nil && other.skipped == r {
		other.skipped = nil
		l.socket.router.Wake(other.worker)
	}
	l.count++
	l.bytes += r.cost()
	r.sentBefore, r.skippedBy = true, nil
	r.flight = flight{at: l, older: l.last, number: l.window.Sent(l.count), sent: l.now(), alone: l.count == 1}
	if l.last != nil {
		l.last.newer = r
	} else {
		l.first = r
	}
	l.last = r
	if r.Key != 0 {
		r.place = new(claim.Entry[*request])
		l.order.Add(r.place, r, 0, r.Set) // with equal numbers, the newest is last
	}
	r.AddTo(l.Link)
}

// remove takes r off the lists.
func (l *reqLink) remove(r *request) {
	if r.older != nil {
		r.older.newer = r.newer
	} else {
		l.first = r.newer
	}
	if r.newer != nil {
		r.newer.older = r.older
	} else {
		l.last = r.older
	}
	if r.place != nil {
		l.order.Remove(r.place)
	}
	l.count--
	l.bytes -= r.cost()
	r.flight = flight{}
}

// finish lets go of r for good, and of the answered requests that have stayed for it.
func (l *reqLink) finish(r *request) {
	for l.unblocked = append(l.unblocked[:0], r); len(l.unblocked) > 0; {
		last := len(l.unblocked) - 1
		r, l.unblocked[last], l.unblocked = l.unblocked[last], nil, l.unblocked[:last]
		if r.answered {
			l.socket.router.Finish(l.worker, &r.Ticket)
		} else {
			l.socket.router.Forget(l.worker, &r.Ticket)
		}
		l.remove(r)
		l.socket.forget(r)
	}
}

// takeAll empties the link, and returns its requests.
func (l *reqLink) takeAll() (all []route.Message[*request]) {
	for l.first != nil {
		all = append(all, l.first.routed())
		l.remove(l.first)
	}
	return all
}

// takeWithFollowers takes r off the link, and after it the later requests that must follow it.
func (l *reqLink) takeWithFollowers(r *request) (taken []route.Message[*request]) {
	before, mayHave := make(claim.Union), l.socket.router.HasConflict(l.worker, r.Set)
	before.Add(r.Set)
	taken = append(taken, r.routed())
	for later := r.newer; later != nil && mayHave; later = later.newer {
		if before.Follows(later.Set) {
			taken = append(taken, later.routed())
		}
	}
	for _, m := range taken {
		l.remove(m.Item)
	}
	return taken
}

// now returns the time, or zero if the window has no use for it.
func (l *reqLink) now() (now time.Time) {
	if l.window.Adaptive {
		now = time.Now()
	}
	return now
}

func (l *reqLink) Received(item wire.Item) error {
	callers, now := &l.socket.callers, l.now()
	callers.Reading = l.Placement.Polled
	core.EachReply(l.Link, item.Run, func(id uint32, reply []byte) { l.answer(id, reply, len(reply), nil, now) })
	l.wake()
	callers.Reading = false
	return nil
}

// TakeOversize counts a reply that is too large as the answer, since the worker has done the job.
func (l *reqLink) TakeOversize(start []byte, size uint64) {
	if len(start) < wire.WordLen {
		l.Counts.Refused++
		return
	}
	size -= wire.WordLen
	err := fmt.Errorf("%w: the reply has %d bytes, and the limit is %d", ErrTooLarge, size, l.socket.opts.MaxMessageSize)
	l.answer(binary.BigEndian.Uint32(start), nil, int(min(size, math.MaxInt32)), err, l.now())
	l.wake()
}

// answer settles the request with this ID, for which a reply of size bytes has come.
// It then finishes that, unless it has to stay behind an earlier one.
func (l *reqLink) answer(id uint32, reply []byte, size int, err error, now time.Time) {
	s := l.socket
	l.heard, l.strikes = s.router.Now(), 0
	l.addWorker()
	r := s.requests[id]
	if r == nil || r.at != l || r.answered {
		l.Counts.Refused++
		return
	}
	if r == l.first {
		l.began = s.router.Now()
	}
	measured := route.Reply{Number: r.number, Size: size, Open: l.count, Alone: r.alone, Oldest: r == l.first}
	if l.window.Adaptive {
		measured.Took, measured.Transfer = now.Sub(r.sent), now.Sub(cmp.Or(l.Begun(), now))
	}
	l.window.Answered(measured)
	if !l.toldOfLimit && l.window.HeldToOne() {
		l.toldOfLimit = true
		s.log.Info("this worker gets one request at a time, since nanomsg would drop replies as large as its own; "+
			"if it is another kind and does several jobs at once, set request.window", l.Attr())
	}
	if s.cfg.CheckReply != nil && r.call == nil && !r.settled {
		if err == nil {
			err = s.cfg.CheckReply(r.tag, reply)
		}
		if err != nil {
			l.badReply(r, err.Error(), size > len(reply))
			return
		}
	}
	l.Counts.Acked++
	r.answered = true
	s.settle(r, reply, err)
	if r.place == nil || !r.place.Blocked() {
		l.finish(r)
	}
}

// badReply takes back r, and the requests that must follow it.
func (l *reqLink) badReply(r *request, reason string, tooLarge bool) {
	s, taken := l.socket, l.takeWithFollowers(r)
	l.Counts.Nacked++
	s.router.Return(l.worker, taken[1:], false)
	s.failed(ack.Failure{Worker: l.Label(), Reason: reason, Tag: r.tag}, s.router.BadReply(l.worker, taken[0], reason, tooLarge))
}

// checkTimeouts sends again each request whose reply is overdue.
func (l *reqLink) checkTimeouts() {
	now, timeout := l.socket.router.Now(), l.socket.cfg.RequestTimeout
	for l.first != nil {
		// The time at which the worker began is known only to a tick.
		began := max(l.first.Sent, l.began) + route.TickInterval
		if now-began >= timeout/4 {
			l.window.Slow()
		}
		if now-began < timeout {
			return
		}
		l.timedOut(l.first, l.heard < began)
		l.FinishIfRetired()
	}
}

// timedOut takes back r, and the requests that must follow it. If the worker has been
// silent since it could begin r, and there is another, it loses all that it has and is set aside.
func (l *reqLink) timedOut(r *request, silent bool) {
	s := l.socket
	now, timeout := s.router.Now(), s.cfg.RequestTimeout
	mayBeDropped, shrunk := l.window.TimedOut(r.number)
	warning := "no reply in time; the request is sent again"
	if mayBeDropped {
		warning += "; if this is a nanomsg worker, it has dropped the reply behind a large one, which a window of 1 prevents"
	}
	s.log.Warn(warning, l.Attr(), slog.Duration("timeout", timeout))
	taken := l.takeWithFollowers(r)
	if shrunk {
		s.router.Return(l.worker, taken, false) // neither the request nor the worker is to blame
		return
	}
	if silent {
		l.began = now
	}
	others, reason := s.hasWorkerBut(l), fmt.Sprintf("no reply came within %s", timeout)
	s.router.Return(l.worker, taken[1:], silent && others)
	s.failed(ack.Failure{Worker: l.Label(), Reason: reason, Tag: r.tag}, s.router.TimeOut(l.worker, taken[0], silent && others))
	if silent && others {
		s.router.Return(l.worker, l.takeAll(), true)
		l.removeWorker()
		l.skipped, l.asideUntil = nil, now+min(timeout, time.Hour)<<l.strikes
		l.strikes = min(l.strikes+1, maxStrikes)
		return
	}
	if others && !r.settled {
		l.skipped, r.skippedBy, l.asideUntil = r, l, now+timeout
	}
}

func (l *reqLink) AfterWrite() {
	if l.WriteEnded() {
		l.Retire() // replies may still come for what the worker has
	}
	l.wake()
}

func (l *reqLink) Retire() {
	if l.worker != nil {
		l.socket.router.Retire(l.worker)
	}
}

// Detached counts the end of the link as a failure of its open requests, since one of
// them may have killed the worker. It does not if the socket is shutting down.
func (l *reqLink) Detached() {
	s := l.socket
	l.Retire()
	if s.core.Stopped() {
		s.router.Return(l.worker, l.takeAll(), true)
	} else if l.first != nil {
		failure := ack.Failure{Worker: l.Label(), Reason: "its worker's link ended", Tag: l.first.tag}
		s.failed(failure, s.router.Fail(l.worker, l.takeAll()))
	}
	l.removeWorker()
	s.recall()
}

func (l *reqLink) Load() core.Load {
	if l.socket.cfg.Window == 0 {
		return l.socket.load(l, 0, l.count)
	}
	return l.socket.load(l, l.window.Size, l.count)
}

func (l *reqLink) oldest() (route.Ticket, bool) {
	if l.first == nil {
		return route.Ticket{}, false
	}
	return l.first.Ticket, true
}
