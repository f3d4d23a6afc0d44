package route

import (
	"cmp"
	"slices"
	"time"
)

// groupRatio is how much each group of suspects may exceed the last that passed, and the number of groups
// that a failed one is cut into. It is high if a failure costs a restart, and 2 if it costs a nack.
const groupRatio = 8

// firstGroup is the size at which a search among nacked messages begins. It had better fail
// than pass, since a nack comes sooner than a confirmation.
const firstGroup = 64

// search finds out which message has failed.
//
// A worker that stops cannot say which of its messages was the cause, and one that
// writes in batches nacks all of a batch. So those messages become suspects. One worker,
// the tester, then gets the suspects in groups and no other work, until a message fails by itself.
type search[T any] struct {
	tester *Worker[T]
	// testing is set from the first suspect that the tester gets. It has no other work then.
	testing bool
	// waitsForEarlier is set while the next try would cost a restart, and could fail because of an earlier message.
	waitsForEarlier bool

	// Each group is a round. In this one the tester may get size suspects, and has got given. The last
	// of them had failed in the way that kind and cause say.
	round, size, given int
	kind               failureKind
	cause              uint64
	// retry is set if the group is one message that has failed by itself before. That says nothing of the others.
	retry bool
	// bound is how many of the oldest suspects are known to include one that fails, or 0.
	bound int
	// passed is how many have passed since one failed by itself.
	passed int
	// failedRound is the last that has drawn a nack. passedSize is the size of the last that was taken to have passed.
	failedRound, passedSize int

	// A worker may take a second to confirm a group, where it takes a moment to nack it. So a tester that has sent
	// no nack by idleAt is taken to have passed what it has, and gets more. If it has not, that costs only time.
	// idleAt is by Config.Clock, or 0. It is estimated from how long the last nacks took for one message, and for each further one.
	idleAt, nackTime, timeEach time.Duration
}

// try is what is known of the last time that a failed message went to a worker.
type try struct {
	// round is that of the search, or 0, and sentAt is by Config.Clock.
	round  int
	sentAt time.Duration
	// inTurn is set if all earlier messages were finished, had failed, or waited behind one that had.
	// oldest is set if none had failed.
	inTurn, oldest bool
}

func (s *search[T]) ratio() int {
	if s.kind == nacked {
		return 2
	}
	return groupRatio
}

// groupFailed narrows the search to a group of n.
func (s *search[T]) groupFailed(n int) {
	s.given = 0
	if s.retry && n <= 1 {
		return
	}
	if n > 1 {
		s.bound, s.size = n, (n+s.ratio()-1)/s.ratio()
		return
	}
	s.bound, s.size = 0, 1
	if s.kind == nacked {
		s.size = max(s.passed/2, 1) // the next bad message is likely to be about as far
	}
	s.passed = 0
}

func (r *Router[T]) groupPassed() {
	s := &r.search
	n, bound := s.given, s.bound
	s.given, s.bound, s.passed, s.passedSize = 0, max(bound-n, 0), s.passed+n, n
	switch {
	case s.retry:
	case s.bound == 0:
		s.size = n * s.ratio()
		if bound > 0 && s.kind == stopped {
			r.noteLuck(s.cause, 1) // none of those that had made a worker fail did it again
		}
	case s.bound <= s.size || s.kind == nacked:
		s.size = (s.bound + s.ratio() - 1) / s.ratio()
	}
}

// testerStopped is called for any worker that has failed with these messages.
func (r *Router[T]) testerStopped(w *Worker[T], messages []Message[T]) {
	s := &r.search
	switch {
	case w == s.tester && s.given > 0:
		s.kind = stopped
		s.groupFailed(len(messages))
		r.clearSuspectsExcept(messages)
	case s.given == 0:
		s.size, s.bound = 1, 0
	}
}

// clearSuspectsExcept forgets the failures of the other suspects, since the cause is among these messages.
func (r *Router[T]) clearSuspectsExcept(messages []Message[T]) {
	for order, c := range r.failed {
		_, among := slices.BinarySearchFunc(messages, order, func(m Message[T], order uint64) int { return cmp.Compare(m.Order, order) })
		if !among && !c.alone {
			delete(r.failed, order)
		}
	}
	r.replace(&r.suspects)
	r.replace(&r.delayed)
	r.replace(&r.parked)
}

// tryNacked is called for each nack by w of a message with history c.
func (r *Router[T]) tryNacked(w *Worker[T], c *history[T]) {
	s := &r.search
	switch {
	case c.round > s.failedRound:
		n, took := s.given, r.cfg.Clock()-c.sentAt
		if c.round < s.round || n == 0 {
			n = s.passedSize
		}
		if n <= 1 || took < s.nackTime || s.nackTime == 0 {
			s.nackTime = took
		} else {
			s.timeEach = max((took-s.nackTime)/time.Duration(n), s.timeEach/2)
		}
		begun := c.round == s.round && w.unfinished < s.given
		s.failedRound = s.round // a later group may have been in the same batch
		s.groupFailed(n)
		if begun { // the worker got through a part of the group, so it has probably stopped at the cause
			s.passed, s.bound, s.size = s.passed+n-w.unfinished, w.unfinished, 1
		}
	case len(r.failed) == 1 && c.round == 0:
		s.size, s.bound, s.passed = firstGroup, 0, 0
	}
	if w == s.tester && s.testing {
		r.awaitNacks(w.unfinished)
	}
}

// awaitNacks gives the tester the time that it takes to nack a group of n, and half as much again.
func (r *Router[T]) awaitNacks(n int) {
	if s := &r.search; s.nackTime > 0 {
		wait := (s.nackTime+time.Duration(n)*s.timeEach)*3/2 + nackMargin
		s.idleAt = r.cfg.Clock() + wait
		r.cfg.Alarm(wait)
	}
}

func (r *Router[T]) testerSeemsIdle() bool {
	return r.search.idleAt != 0 && r.cfg.Clock() >= r.search.idleAt
}

// nextSuspect returns a message that the tester may have now.
func (r *Router[T]) nextSuspect() (*waiting[T], *Worker[T]) {
	s := &r.search
	if s.tester == nil && r.suspects.Len() == 0 {
		return nil, nil
	}
	if s.given > 0 && (s.tester.unfinished == 0 || r.testerSeemsIdle()) {
		r.groupPassed()
	}
	m := r.checkedTop(&r.suspects)
	if m == nil || !r.mayTry(m) {
		if s.given == 0 {
			r.setTester(nil)
		}
		return nil, nil
	}
	if !r.Fits(&m.Ticket, m.Size) {
		return m, nil
	}
	c := r.failed[m.Order]
	if w := s.tester; w == nil || s.given == 0 && (!w.usable() || !w.takes(m) || r.cannotCount(w, m)) {
		r.setTester(r.bestTester())
	}
	switch w := s.tester; {
	case w == nil || !w.usable() || !w.Link.Ready() || !w.takes(m) || m != r.checkedTop(&r.suspects):
	case s.given == 0 && w.unfinished > 0 && !r.mayGoAhead(c):
	case s.given > 0 && (c.alone || s.retry || s.given >= s.size):
	case s.given > 0 && c.follower && s.passed < firstGroup: // while failures are dense, its confirmation would hold up a next try
	case !r.spreads && r.parked.hasBefore(m):
	default:
		r.addToGroup(c)
		return m, w
	}
	return nil, nil
}

// mayGoAhead reports whether a suspect may go to a tester that has not confirmed the last groups yet.
// One that has failed often enough may not, since its next try is decisive only if no earlier one is unfinished.
func (r *Router[T]) mayGoAhead(c *history[T]) bool {
	decisive := c.counted >= max(r.needed(c), 1) && !r.amongItsLike(c)
	return c.kind == nacked && r.testerSeemsIdle() && !decisive
}

// mayTry reports whether the oldest suspect, m, need wait for nothing but the tester.
func (r *Router[T]) mayTry(m *waiting[T]) bool {
	c := r.failed[m.Order]
	r.search.waitsForEarlier = r.isPatient() && c.kind != nacked && !r.overdue(c) && m.Order > r.earliestUnfinished()
	return !r.search.waitsForEarlier && r.now >= r.patient.pauseEnds
}

func (r *Router[T]) addToGroup(c *history[T]) {
	s := &r.search
	if s.given == 0 {
		s.round++
	}
	s.retry = c.alone
	s.given++
	s.testing, s.kind, s.cause, s.idleAt, c.round = true, c.kind, c.cause, 0, s.round
	if r.isPatient() && r.cfg.Clock != nil {
		c.sentAt = r.cfg.Clock()
	}
	if r.isPatient() && c.kind == nacked {
		r.awaitNacks(s.given)
	}
}

// nackMargin covers the jitter of a worker that nacks within a millisecond.
const nackMargin = 10 * time.Millisecond

// cannotCount reports whether a further failure of m at w would not count, for lack of a success there.
func (r *Router[T]) cannotCount(w *Worker[T], m *waiting[T]) bool {
	c := r.failed[m.Order]
	return c.kind == nacked && c.alone && !r.likeRejected(c) && !c.provenAt(w, m.Order)
}

// bestTester prefers a worker that reports failures, works, and will soon be free.
// Of those that do not work, it takes the one that has had longest to mend.
func (r *Router[T]) bestTester() (best *Worker[T]) {
	next := r.suspects.top()
	if next == nil {
		return nil
	}
	c := r.failed[next.Order]
	rank := func(w *Worker[T]) []int64 {
		// Only a worker that has not been failing can prove a message bad. Until a
		// message has failed by itself, any worker that is free will do.
		busy := r.Stalled(w) > speedPeriods*balancePeriod || !c.alone && float64(w.unfinished) > speedPeriods*w.speed.peak()
		faults := 8*count(busy) + 4*count(r.cannotCount(w, next)) + 2*count(r.unfit(w, c.kind)) + count(w != r.search.tester)
		return []int64{-int64(w.Kind), int64(faults), int64(count(w.failing)) * int64(w.failedAt), int64(w.unfinished)}
	}
	for _, w := range r.live {
		if w.usable() && w.takes(next) && (best == nil || slices.Compare(rank(w), rank(best)) < 0) {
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
	s := &r.search
	old := s.tester
	if old == w {
		return
	}
	s.tester, s.given, s.testing, s.idleAt, r.patient.earliest = w, 0, false, 0, 0
	r.Wake(old)
	r.replace(&r.parked)
}

func (r *Router[T]) tickFailures() {
	if r.isPatient() {
		r.tickPatiently()
	} else {
		r.tickEagerly()
	}
	if r.search.tester != nil && r.search.given == 0 {
		r.setTester(r.bestTester()) // it may be stuck at its earlier work
	}
}
