package route

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// groupRatio is how much each group of suspects may exceed the last that passed,
	// and the number of groups that a failed one is cut into. A group that passes
	// costs a round of acks, and one that fails a worker's restart.
	groupRatio = 8
	// minRest and maxRest bound the doubling pause between tries during an outage.
	minRest = time.Second
	maxRest = 30 * time.Second
	// maxDoubtful is the number of keys above which a stream that fails at all of them is taken for an outage.
	maxDoubtful = 3
	// maxNamed bounds the workers that a verdict names.
	maxNamed = 8
)

// Verdict says that a message makes workers fail. It has left the router.
type Verdict[T any] struct {
	Message[T]
	Failures int
	// Workers holds the labels of those that it failed at.
	Workers []string
}

// trial finds the message that makes workers fail.
//
// A worker that fails cannot say which of its messages was the cause, so all are
// suspects. One worker, the examiner, gets them in groups and nothing else, until
// one fails alone. That is not yet proof: in an outage every message fails. So
// it is convicted only if a message sent after its first failure has succeeded,
// or if there is no other to try.
type trial[T any] struct {
	charges map[uint64]*charge[T] // by Order

	examiner *Worker[T]
	// The examiner may get group suspects in this round, and has got given.
	group, maxGroup, given int

	// proven is the latest Sent of a message that succeeded.
	proven time.Duration
	// doubted is set by a conviction without proof. There is no second one before a success.
	doubted bool
	// rest is the length of the last pause, and restEnds when it is over.
	rest, restEnds time.Duration
}

type charge[T any] struct {
	failures int
	workers  []string
	since    time.Duration // the first failure
	suspect  bool          // it goes to the examiner
	alone    bool          // a failure was certainly its own
	resting  bool
	// witness is the first worker that rejected it. Its success with a later message is proof too.
	witness   *Worker[T]
	successes int // of the witness, at that time
}

// proven reports whether other messages have shown that the failures of the one with this Order are no outage.
func (r *Router[T]) proven(order uint64, c *charge[T]) bool {
	return r.trial.proven > c.since || c.witness != nil && c.witness.successes > c.successes && c.witness.lastDone > order
}

func (r *Router[T]) succeeded(w *Worker[T], t *Ticket) {
	w.unfinished--
	w.progressed, w.lastDone, w.failing = r.now, t.Order, false
	w.successes++
	w.pace.finished[0]++
	tr := &r.trial
	tr.doubted = false
	if len(tr.charges) == 0 {
		return
	}
	delete(tr.charges, t.Order)
	if t.Sent > tr.proven {
		tr.proven, tr.rest = t.Sent, 0
	}
	for _, l := range slices.Clone(r.resting) {
		if c := tr.charges[l.first.Order]; r.proven(l.first.Order, c) {
			c.resting = false
			r.place(l)
		}
	}
}

// Fail takes back the messages, oldest first, that w was at when it failed.
func (r *Router[T]) Fail(w *Worker[T], messages []Message[T]) *Verdict[T] {
	if r.cfg.MaxDeliveries == 0 || len(messages) == 0 {
		r.Return(w, messages, true)
		return nil
	}
	tr := &r.trial
	tr.maxGroup = math.MaxInt
	if w == tr.examiner && tr.given > 0 {
		tr.maxGroup = (len(messages) + groupRatio - 1) / groupRatio
		tr.given = 0
		r.acquitAllBut(messages)
	}
	tr.group = 1
	for i := range messages {
		r.charge(w, &messages[i]).suspect = true
	}
	if len(messages) == 1 {
		r.markStale(w, messages[0].Key)
		return r.judge(w, &messages[0])
	}
	w.failing = true
	r.Return(w, messages, true)
	return nil
}

// Reject takes back one message that w has refused. If it goes again, so must
// the later ones of its key that w has: see [Router.Repeats].
func (r *Router[T]) Reject(w *Worker[T], m Message[T]) *Verdict[T] {
	w.progressed = r.now
	c := r.charge(w, &m)
	if c.witness == nil {
		c.witness, c.successes = w, w.successes
	}
	verdict := r.judge(w, &m)
	if l := r.lanes[m.Key]; verdict == nil && l != nil && l.strict && l.unfinished() > 0 {
		l.draining = true
		r.place(l)
	}
	return verdict
}

// Repeats reports whether, after a Reject of a message with this key, the
// worker's later ones are to be returned when it confirms them.
func (r *Router[T]) Repeats(key uint64) bool {
	l := r.lanes[key]
	return l != nil && l.strict && l.first != nil && len(l.holds) > 0
}

func (r *Router[T]) charge(w *Worker[T], m *Message[T]) *charge[T] {
	c := r.trial.charges[m.Order]
	if c == nil {
		c = &charge[T]{since: r.now}
		r.trial.charges[m.Order] = c
	}
	r.now++ // what is sent from here on is sent after the failure
	c.failures++
	if len(c.workers) < maxNamed && !slices.Contains(c.workers, w.Label) {
		c.workers = append(c.workers, w.Label)
	}
	return c
}

// acquitAllBut drops the charges that a failure among these messages explains.
func (r *Router[T]) acquitAllBut(messages []Message[T]) {
	for order, c := range r.trial.charges {
		_, among := slices.BinarySearchFunc(messages, order, func(m Message[T], order uint64) int { return cmp.Compare(m.Order, order) })
		if !among && !c.alone {
			delete(r.trial.charges, order)
		}
	}
	r.replace(&r.suspects)
	r.replace(&r.parked)
}

// judge follows a failure at w that was certainly m's own.
func (r *Router[T]) judge(w *Worker[T], m *Message[T]) *Verdict[T] {
	tr, limit := &r.trial, r.cfg.MaxDeliveries
	c := tr.charges[m.Order]
	// The word of a worker that fails at everything counts only if there is no better one.
	credible := !w.failing || !slices.ContainsFunc(r.live, func(other *Worker[T]) bool { return other.usable() && !other.failing })
	proven := r.proven(m.Order, c) || limit == 1 && !w.failing
	lone := !tr.doubted && r.lone(w, m.Key)
	c.alone, w.failing = true, true

	if limit > 0 && c.failures >= limit && credible && (proven || lone) {
		tr.doubted = !proven
		r.Forget(w, &m.Ticket)
		return &Verdict[T]{Message: *m, Failures: c.failures, Workers: c.workers}
	}
	// Its last try waits until others have shown whether anything works.
	if c.resting = c.failures >= max(limit-1, 1) && (limit == 0 || !proven && !lone); c.resting && tr.restEnds == 0 {
		tr.rest = min(max(2*tr.rest, minRest), maxRest)
		tr.restEnds = r.now + tr.rest
	}
	r.Return(w, []Message[T]{*m}, false)
	return nil
}

// lone reports whether there is nothing left to try: all other messages wait
// behind the one of this key that w has failed at, or behind a few that fail too.
func (r *Router[T]) lone(w *Worker[T], key uint64) bool {
	own, atWorkers, doubtful := r.lanes[key], 0, 1
	for _, other := range r.live {
		atWorkers += other.unfinished
	}
	if atWorkers > 1 && (own == nil || !own.strict || own.holdOf(w) < 0 || atWorkers > own.holds[own.holdOf(w)].count) {
		return false
	}
	for q := range r.queues() {
		for _, l := range *q {
			if l == own && l.strict {
				continue
			}
			if c := r.trial.charges[l.first.Order]; c == nil || !c.alone || doubtful == maxDoubtful {
				return false
			}
			doubtful++
		}
	}
	return true
}

// Trying reports whether a message has failed and is not settled. The socket should
// then go on accepting others, whose fate tells a bad message from an outage.
func (r *Router[T]) Trying() bool { return len(r.trial.charges) > 0 }

// Outage reports whether messages keep failing while none succeeds.
func (r *Router[T]) Outage() bool { return r.trial.rest > minRest && len(r.trial.charges) > 0 }

func (r *Router[T]) tickTrial() {
	tr := &r.trial
	if tr.restEnds != 0 && r.now >= tr.restEnds {
		tr.restEnds = 0
		for _, c := range tr.charges {
			c.resting = false
		}
		r.replace(&r.resting)
	}
	if tr.examiner != nil && tr.given == 0 {
		r.appoint(r.bestExaminer()) // it may be stuck at its earlier work
	}
}

// nextSuspect returns a lane whose first message the examiner may have now.
func (r *Router[T]) nextSuspect() (*lane[T], *Worker[T]) {
	tr := &r.trial
	if tr.examiner != nil && tr.examiner.unfinished == 0 && tr.given > 0 {
		tr.group, tr.given = min(tr.given*groupRatio, tr.maxGroup), 0
	}
	l := r.checkedTop(&r.suspects)
	if l == nil {
		if tr.given == 0 {
			r.appoint(nil)
		}
		return nil, nil
	}
	if !r.Fits(&l.first.Ticket, l.first.Size) {
		return l, nil
	}
	if e := tr.examiner; e == nil || tr.given == 0 && (!e.usable() || !e.takesFirst(l)) {
		r.appoint(r.bestExaminer())
	}
	w, alone := tr.examiner, tr.charges[l.first.Order].alone
	switch {
	case w == nil || !w.usable() || !w.Link.Ready() || !w.takesFirst(l) || l != r.checkedTop(&r.suspects):
	case tr.given == 0 && w.unfinished > 0:
	case tr.given > 0 && (alone || tr.given >= tr.group):
	case !r.several && r.parked.Len() > 0 && r.parked.top().before(l):
	default:
		if tr.given++; alone {
			tr.group = 1
		}
		return l, w
	}
	return nil, nil
}

// bestExaminer prefers a worker that reports failures, works, and will soon be free.
func (r *Router[T]) bestExaminer() (best *Worker[T]) {
	next := r.suspects.top()
	// A verdict needs a worker that works. The search before it does not, and need not wait for one.
	searching := next != nil && r.trial.charges[next.first.Order] != nil && !r.trial.charges[next.first.Order].alone
	rank := func(w *Worker[T]) []int {
		busy := r.Stalled(w) > paceMemory*balancePeriod || searching && float64(w.unfinished) > paceMemory*w.pace.peak()
		return []int{-int(w.Kind), count(busy), count(w.failing), count(w != r.trial.examiner), w.unfinished}
	}
	for _, w := range r.live {
		if w.usable() && (next == nil || w.takesFirst(next)) && (best == nil || slices.Compare(rank(w), rank(best)) < 0) {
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

func (r *Router[T]) appoint(w *Worker[T]) {
	old := r.trial.examiner
	if old == w {
		return
	}
	r.trial.examiner, r.trial.given = w, 0
	if old != nil {
		r.Wake(old)
	}
	r.replace(&r.parked)
}
