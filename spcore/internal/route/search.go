package route

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

const (
	// groupRatio is how much each group of suspects may exceed the last that passed,
	// and the number of groups that a failed one is cut into. A group that passes
	// costs a round of acks, and one that fails a worker's restart.
	groupRatio = 8
	// minPause and maxPause bound the doubling pause between tries during an outage.
	minPause = time.Second
	maxPause = 30 * time.Second
	// maxUnproven is the number of keys above which a stream that fails at all of them is taken for an outage.
	maxUnproven = 3
	// maxNamed bounds the workers that a rejection names.
	maxNamed = 8
)

// Rejection is a message that the router has given up because it makes workers fail.
type Rejection[T any] struct {
	Message[T]
	Failures int
	// Workers holds the labels of those that it failed at.
	Workers []string
}

// search finds the message that makes workers fail.
//
// A worker that fails cannot say which of its messages was the cause, so all of
// them become suspects. One worker, the tester, then gets the suspects in groups
// and no other work, until a message fails by itself. That is not yet proof,
// because in an outage every message fails. The message is rejected only if one
// that was sent after its first failure has succeeded, or if there is no other to try.
type search[T any] struct {
	failed map[uint64]*history[T] // by Order

	tester *Worker[T]
	// In this round the tester may get group suspects, and has got given. After a
	// group has failed, maxGroup keeps the next ones smaller.
	group, maxGroup, given int

	// proven is the latest Sent of a message that succeeded.
	proven time.Duration
	// rejectedUnproven is set when a message is rejected because there was no other
	// to try. That is not done again until some message has succeeded.
	rejectedUnproven bool
	// pause is the length of the last wait between tries, and pauseEnds is when it is over.
	pause, pauseEnds time.Duration
}

// history lists the failures of one message.
type history[T any] struct {
	failures int
	workers  []string
	since    time.Duration // the time of the first failure
	suspect  bool          // the message goes to the tester
	alone    bool          // it has failed with no other beside it
	delayed  bool          // its next try waits for the pause to end
	// nacker is the first worker that nacked it. If that worker succeeds with a
	// later message, there is no outage either.
	nacker    *Worker[T]
	successes int // of the nacker, when it nacked
}

// proven reports whether other messages have shown that the failures of the one with this Order are no outage.
func (r *Router[T]) proven(order uint64, c *history[T]) bool {
	return r.search.proven > c.since || c.nacker != nil && c.nacker.successes > c.successes && c.nacker.lastDone > order
}

func (r *Router[T]) succeeded(w *Worker[T], t *Ticket) {
	w.unfinished--
	w.progressed, w.lastDone, w.failing = r.now, t.Order, false
	w.successes++
	w.speed.finished[0]++
	search := &r.search
	search.rejectedUnproven = false
	if len(search.failed) == 0 {
		return
	}
	delete(search.failed, t.Order)
	if t.Sent > search.proven {
		search.proven, search.pause = t.Sent, 0
	}
	for _, m := range r.delayed.all() {
		if c := search.failed[m.Order]; r.proven(m.Order, c) {
			c.delayed = false
			r.place(m)
		}
	}
}

// Fail takes back the messages that w was working on when it failed.
func (r *Router[T]) Fail(w *Worker[T], messages []Message[T]) *Rejection[T] {
	sortByOrder(messages)
	if r.cfg.MaxDeliveries == 0 || len(messages) == 0 {
		r.Return(w, messages, true)
		return nil
	}
	search := &r.search
	search.maxGroup = math.MaxInt
	if w == search.tester && search.given > 0 {
		search.maxGroup = (len(messages) + groupRatio - 1) / groupRatio
		search.given = 0
		r.clearSuspectsExcept(messages)
	}
	search.group = 1
	for i := range messages {
		r.noteFailure(w, &messages[i]).suspect = true
	}
	if len(messages) == 1 {
		r.markLeftover(w, &messages[0].Ticket)
		return r.rejectOrRetry(w, &messages[0], nil)
	}
	w.failing = true
	r.Return(w, messages, true)
	return nil
}

// Nack takes back one message that w has nacked. Its followers are the later messages
// that w has and that must come after it. If it goes again, Nack sets their Repeat.
func (r *Router[T]) Nack(w *Worker[T], m Message[T], followers []*Ticket) *Rejection[T] {
	w.progressed = r.now
	c := r.noteFailure(w, &m)
	if c.nacker == nil {
		c.nacker, c.successes = w, w.successes
	}
	return r.rejectOrRetry(w, &m, slices.DeleteFunc(followers, func(t *Ticket) bool { return t.Repeat }))
}

func (r *Router[T]) noteFailure(w *Worker[T], m *Message[T]) *history[T] {
	c := r.search.failed[m.Order]
	if c == nil {
		c = &history[T]{since: r.now}
		r.search.failed[m.Order] = c
	}
	r.now++ // what is sent from here on is sent after the failure
	c.failures++
	if len(c.workers) < maxNamed && !slices.Contains(c.workers, w.Label) {
		c.workers = append(c.workers, w.Label)
	}
	return c
}

// clearSuspectsExcept forgets the failures of the other suspects, since the cause is among these messages.
func (r *Router[T]) clearSuspectsExcept(messages []Message[T]) {
	for order, c := range r.search.failed {
		_, among := slices.BinarySearchFunc(messages, order, func(m Message[T], order uint64) int { return cmp.Compare(m.Order, order) })
		if !among && !c.alone {
			delete(r.search.failed, order)
		}
	}
	r.replace(&r.suspects)
	r.replace(&r.parked)
}

// rejectOrRetry decides about m, which has failed at w by itself. w has its followers too.
func (r *Router[T]) rejectOrRetry(w *Worker[T], m *Message[T], followers []*Ticket) *Rejection[T] {
	search, limit := &r.search, r.cfg.MaxDeliveries
	c := search.failed[m.Order]
	// The word of a worker that fails at everything counts only if there is no better one.
	credible := !w.failing || !slices.ContainsFunc(r.live, func(other *Worker[T]) bool { return other.usable() && !other.failing })
	proven := r.proven(m.Order, c) || limit == 1 && !w.failing
	lone := !search.rejectedUnproven && r.lone(&m.Ticket, followers)
	c.alone, w.failing = true, true

	if limit > 0 && c.failures >= limit && credible && (proven || lone) {
		search.rejectedUnproven = !proven
		r.Forget(w, &m.Ticket)
		return &Rejection[T]{Message: *m, Failures: c.failures, Workers: c.workers}
	}
	// Its last try waits until others have shown whether anything works.
	c.delayed = c.failures >= max(limit-1, 1) && (limit == 0 || !proven && !lone)
	if c.delayed && search.pauseEnds == 0 {
		search.pause = min(max(2*search.pause, minPause), maxPause)
		search.pauseEnds = r.now + search.pause
	}
	for _, t := range followers {
		r.countRepeat(t, 1)
	}
	r.Return(w, []Message[T]{*m}, false)
	return nil
}

// lone reports whether there is nothing left to try: all other messages come
// after the one that has failed, or after a few that fail too.
func (r *Router[T]) lone(failed *Ticket, followers []*Ticket) bool {
	atWorkers, unproven := 0, 1
	for _, other := range r.live {
		atWorkers += other.unfinished
	}
	if atWorkers > 1+len(followers)+r.repeats {
		return false
	}
	stuck := make(claim.Union)
	for _, t := range append(followers, failed) {
		stuck.Add(t.Set)
	}
	for q := range r.queues() {
		for _, m := range q.all() {
			if stuck.Conflicts(m.Set) {
				continue
			}
			if c := r.search.failed[m.Order]; c == nil || !c.alone || unproven == maxUnproven {
				return false
			}
			unproven++
		}
	}
	return true
}

// Searching reports whether a message has failed and is not settled. The socket should
// then go on accepting others, whose fate tells a bad message from an outage.
func (r *Router[T]) Searching() bool { return len(r.search.failed) > 0 }

// Outage reports whether messages keep failing while none succeeds.
func (r *Router[T]) Outage() bool { return r.search.pause > minPause && len(r.search.failed) > 0 }

func (r *Router[T]) tickSearch() {
	search := &r.search
	if search.pauseEnds != 0 && r.now >= search.pauseEnds {
		search.pauseEnds = 0
		for _, c := range search.failed {
			c.delayed = false
		}
		r.replace(&r.delayed)
	}
	if search.tester != nil && search.given == 0 {
		r.setTester(r.bestTester()) // it may be stuck at its earlier work
	}
}

// nextSuspect returns a message that the tester may have now.
func (r *Router[T]) nextSuspect() (*waiting[T], *Worker[T]) {
	search := &r.search
	if search.tester != nil && search.tester.unfinished == 0 && search.given > 0 {
		search.group, search.given = min(search.given*groupRatio, search.maxGroup), 0
	}
	m := r.checkedTop(&r.suspects)
	if m == nil {
		if search.given == 0 {
			r.setTester(nil)
		}
		return nil, nil
	}
	if !r.Fits(&m.Ticket, m.Size) {
		return m, nil
	}
	if e := search.tester; e == nil || search.given == 0 && (!e.usable() || !e.takes(m)) {
		r.setTester(r.bestTester())
	}
	w, alone := search.tester, search.failed[m.Order].alone
	switch {
	case w == nil || !w.usable() || !w.Link.Ready() || !w.takes(m) || m != r.checkedTop(&r.suspects):
	case search.given == 0 && w.unfinished > 0:
	case search.given > 0 && (alone || search.given >= search.group):
	case !r.spreads && r.parked.hasBefore(m):
	default:
		search.given++
		if alone {
			search.group = 1
		}
		return m, w
	}
	return nil, nil
}

// bestTester prefers a worker that reports failures, works, and will soon be free.
func (r *Router[T]) bestTester() (best *Worker[T]) {
	next := r.suspects.top()
	// Only a worker that has not been failing can prove a message bad. Until a
	// message has failed by itself, any worker that is free will do.
	searching := next != nil && r.search.failed[next.Order] != nil && !r.search.failed[next.Order].alone
	rank := func(w *Worker[T]) []int {
		busy := r.Stalled(w) > speedPeriods*balancePeriod || searching && float64(w.unfinished) > speedPeriods*w.speed.peak()
		return []int{-int(w.Kind), count(busy), count(w.failing), count(w != r.search.tester), w.unfinished}
	}
	for _, w := range r.live {
		if w.usable() && (next == nil || w.takes(next)) && (best == nil || slices.Compare(rank(w), rank(best)) < 0) {
			best = w
		}
	}
	return best
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (r *Router[T]) setTester(w *Worker[T]) {
	old := r.search.tester
	if old == w {
		return
	}
	r.search.tester, r.search.given = w, 0
	if old != nil {
		r.Wake(old)
	}
	r.replace(&r.parked)
}
