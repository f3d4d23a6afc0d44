package spcore

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// flight is the state of a request while a worker has it.
type flight struct {
	at           *reqLink
	older, newer *request
	// A worker may answer in any order. So that a key's last request is also the
	// last to be repeated, an ordered one stays until those before it are answered.
	before, after *request
	answered      bool

	number    uint64    // counts the requests that its link has been given
	sent      time.Time // set only for an adaptive window
	foundIdle bool
}

// reqLink is a REQ socket's side of a link.
type reqLink struct {
	idleRole
	link   *link
	socket *ReqSocket
	worker *route.Worker[*request] // nil while the link is set aside
	window adaptiveWindow
	// replies tells whether the worker may be one that drops replies.
	replies     replyRisk
	given       uint64
	toldOfLimit bool

	oldest, newest *request
	count, bytes   int
	lastOfKey      map[uint64]*request
	watch          replyWatch
}

func (s *ReqSocket) attach(l *link) role {
	r := &reqLink{link: l, socket: s, lastOfKey: make(map[uint64]*request)}
	if r.window.size = cmp.Or(s.cfg.Window, math.MaxInt); s.cfg.Window == AdaptiveWindow {
		r.window.size, l.timed = 1, true
	}
	l.join()
	r.enlist()
	s.dispatch()
	return r
}

// enlist makes the link known to the router, and always as a new worker: a stock
// one cannot say whether it has finished what was taken back from it.
func (l *reqLink) enlist() {
	if s := l.socket; l.worker == nil && l.link.joined {
		s.enlisted++
		l.worker = s.router.Join(route.Identity{Kind: route.Tracked, Instance: s.enlisted, Label: Printable(l.link.peer.Address), Limit: math.MaxInt}, l)
	}
}

// dismiss undoes enlist. The link must hold no request.
func (l *reqLink) dismiss() {
	if l.worker != nil {
		l.socket.router.Leave(l.worker, false)
		l.worker = nil
	}
}

// Behind implements route.Link. A worker that takes one job at a time never gets several in a row.
func (l *reqLink) Behind() bool { return false }

// Ready implements route.Link.
func (l *reqLink) Ready() bool {
	share := l.socket.share()
	return l.count < l.window.size && l.bytes < share && l.link.out.Unwritten() < min(maxUnwritten, share) &&
		l.link.err == nil && l.watch.skipped == nil
}

// wake follows anything that may have made the link ready.
func (l *reqLink) wake() {
	if l.worker != nil {
		l.socket.router.Wake(l.worker)
	}
	if !l.link.finishing {
		l.link.finishIfRetired()
	}
	l.socket.dispatch()
}

func (l *reqLink) give(r *request) {
	if r.delivered {
		l.link.counts.Redelivered++
		l.socket.resent(r)
	}
	l.given++
	r.delivered, r.flight = true, flight{at: l, number: l.given, older: l.newest, foundIdle: l.count == 0}
	if l.newest != nil {
		l.newest.newer = r
	} else {
		l.oldest = r
	}
	l.newest = r
	l.count++
	l.bytes += r.cost()
	if r.Key != 0 {
		if r.before = l.lastOfKey[r.Key]; r.before != nil {
			r.before.after = r
		}
		l.lastOfKey[r.Key] = r
	}
	if l.socket.cfg.Window == AdaptiveWindow {
		if r.sent = time.Now(); l.count >= l.window.size {
			l.window.filled()
		}
	}
	l.link.enqueue(r.parcel)
}

// remove takes r off the link.
func (l *reqLink) remove(r *request) {
	if r.older != nil {
		r.older.newer = r.newer
	} else {
		l.oldest = r.newer
	}
	if r.newer != nil {
		r.newer.older = r.older
	} else {
		l.newest = r.older
	}
	if r.before != nil {
		r.before.after = r.after
	}
	switch {
	case r.after != nil:
		r.after.before = r.before
	case r.before != nil:
		l.lastOfKey[r.Key] = r.before
	case r.Key != 0:
		delete(l.lastOfKey, r.Key)
	}
	l.count--
	l.bytes -= r.cost()
	r.flight = flight{}
}

// finish is done with r for good.
func (l *reqLink) finish(r *request) {
	if r.answered {
		l.socket.router.Finish(l.worker, &r.Ticket)
	} else {
		l.socket.router.Forget(l.worker, &r.Ticket)
	}
	l.remove(r)
	l.socket.forget(r)
}

// takeAll empties the link, and returns its requests, oldest first.
func (l *reqLink) takeAll() (all []route.Message[*request]) {
	for l.oldest != nil {
		all = append(all, l.oldest.message())
		l.remove(l.oldest)
	}
	slices.SortFunc(all, func(a, b route.Message[*request]) int { return cmp.Compare(a.Order, b.Order) })
	return all
}

func (l *reqLink) wantsInput() bool { return true }

func (l *reqLink) received(item wire.Item) error {
	s, now := l.socket, l.clock()
	s.callers.reading = l.link.placement.Polled
	l.link.eachReply(item.Run, func(id uint32, reply []byte) {
		if r := l.match(id, len(reply), now); r != nil {
			l.answer(r, reply, nil)
		}
	})
	l.wake()
	s.callers.reading = false
	return nil
}

// takeOversize counts a reply that is too large as the answer, since the worker has done the job.
func (l *reqLink) takeOversize(start []byte, size uint64) {
	if len(start) < wire.WordLen {
		l.link.counts.Refused++
		return
	}
	size -= wire.WordLen
	if r := l.match(binary.BigEndian.Uint32(start), int(min(size, math.MaxInt32)), l.clock()); r != nil {
		l.answer(r, nil, fmt.Errorf("%w: the reply has %d bytes, and the limit is %d", ErrTooLarge, size, l.socket.opts.MaxMessageSize))
	}
	l.wake()
}

// clock returns the time, or zero if the window has no use for it.
func (l *reqLink) clock() (now time.Time) {
	if l.socket.cfg.Window == AdaptiveWindow {
		now = time.Now()
	}
	return now
}

// match returns the open request that a reply of size bytes answers, or nil for a stray.
func (l *reqLink) match(id uint32, size int, now time.Time) *request {
	l.heard()
	r := l.socket.requests[id]
	if r == nil || r.at != l || r.answered {
		l.link.counts.Refused++
		return nil
	}
	l.link.counts.Acked++
	if r == l.oldest {
		l.watch.started = l.socket.router.Now()
	} else {
		l.replies.dropped = true // unless the older one is answered after all, which lifts the limit
	}
	l.replies.answered(r.number, l.given, size, l.count)
	if !now.IsZero() {
		l.replies.transfer = max(l.replies.transfer, now.Sub(cmp.Or(l.link.begun, now)))
		l.window.answered(now.Sub(r.sent), r.foundIdle, &l.replies)
		if !l.toldOfLimit && l.window.worked == probation && l.replies.limit() == 1 {
			l.toldOfLimit = true
			l.socket.log.info("this worker gets one request at a time, since nanomsg would drop replies as large as its own; "+
				"if it is another kind and does several jobs at once, set request.window", peerAttr(l.link.peer.Address))
		}
	}
	return r
}

// answer settles r, and finishes it and those that waited for it if its key's order allows.
func (l *reqLink) answer(r *request, reply []byte, err error) {
	r.answered = true
	l.socket.settle(r, reply, err)
	for r != nil && r.answered && (r.before == nil || !r.Ordered && !r.before.Ordered) {
		next := r.after
		l.finish(r)
		r = next
	}
}

func (l *reqLink) afterWrite() {
	if l.link.writeEnded {
		l.retire() // replies may still come for what it has
	}
	l.wake()
}

func (l *reqLink) retire() {
	if l.worker != nil {
		l.socket.router.Retire(l.worker)
	}
}

func (l *reqLink) detached() {
	s := l.socket
	if l.retire(); l.count > 0 && s.endpoints.Err() != nil {
		s.router.Return(l.worker, l.takeAll(), true)
	} else if l.count > 0 {
		s.convict(s.router.Fail(l.worker, l.takeAll()), "its worker's link ended")
	}
	l.dismiss()
	s.recall()
}

func (l *reqLink) load() (window, inFlight int) {
	if l.socket.cfg.Window == 0 {
		return 0, l.count
	}
	return l.window.size, l.count
}
