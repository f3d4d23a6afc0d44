package route

import (
	"math"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/cespare/xxhash/v2"
)

// This file is the policy for failures of a router with an OutageTimeout. It rejects a message
// only when all else that could explain its failures has been ruled out:
//
//	its batch           Only a failure of its own counts. The search sees to it that it has one.
//	an earlier message  A try counts only if all earlier messages were finished, or had failed too or
//	                    waited behind one that had. For the last try, none of them may be left.
//	an outage           Another message must have succeeded since it first failed for this reason,
//	                    and few others may be failing.
//	bad luck            If messages have lately got over such failures, it takes more of them.
//
// Once a message has failed for the OutageTimeout, each failure of its own counts.

const (
	// minPause and maxPause bound the doubling pauses after a failure.
	minPause, maxPause = time.Second, 8 * time.Second
	// Failures are widespread if more than fewFailures messages are failing, and there are not rareShare
	// successes for each. The share is small because a message that a filter drops succeeds in any outage.
	fewFailures, rareShare = 3, 16
	// seriesShare takes the place of rareShare for messages that are rejected one after another.
	seriesShare = 4
	// maxFruitless is how many tries in a row may fail, with none that counts, before the search pauses.
	maxFruitless = 32
	// memory is how long it is remembered that a message has got over its failures, or has been rejected.
	memory = time.Minute
)

// evidence is the part of a message's history that this policy adds.
type evidence struct {
	// first and last are the times of its first failure and of its last own one.
	first, last time.Duration
	// cause stands for the reason that it has failed for since the history's since.
	cause uint64
	// successesBefore is the router's count of successes at that time.
	successesBefore int
	// counted is how many failures count toward MaxDeliveries.
	counted int
	// doubted is how many in a row did not, because of an outage. unproven is set if nothing had succeeded before the last.
	doubted    int
	unproven   bool
	pause, due time.Duration
}

// patient is the state of the policy.
type patient struct {
	// successes counts them all. The oldest failing message began to fail at successesBefore.
	successes, successesBefore int
	// newFailure is set if a message has failed for the first time since the last success.
	newFailure bool
	// These are as of the last tick. latestSince is the latest since of a message that has failed by itself.
	outage      bool
	latestSince time.Duration

	// fruitless counts toward maxFruitless. The search waits until pauseEnds.
	fruitless        int
	pause, pauseEnds time.Duration
	// recovered counts the failed messages that have succeeded in a row.
	recovered int

	// luck is the most failures that a message has lately got over.
	luck struct {
		failures int
		cause    uint64
		at       time.Duration
	}

	// rejected is about the last nacked message that was rejected on the evidence of a success.
	rejected struct {
		cause           uint64
		at              time.Duration
		successesBefore int
	}

	// series counts the rejections that have followed each other within memory.
	series struct {
		count, successesBefore int
		last                   time.Duration
	}
	// lastCause is that of the last failure of a message's own. One with another cause last came at causeChanged.
	lastCause    uint64
	causeChanged time.Duration

	// earliest is the result of earliestUnfinished, or 0 if that has to be worked out anew.
	earliest uint64
}

func (r *Router[T]) isPatient() bool { return r.cfg.OutageTimeout != 0 }

// causeOf leaves out the words with digits, which tend to be times, IDs and the message's own values.
func causeOf(reason string) uint64 {
	var sum xxhash.Digest
	sum.Reset()
	for word := range strings.FieldsSeq(reason) {
		if !strings.ContainsFunc(word, unicode.IsDigit) {
			_, _ = sum.WriteString(word) // it never fails
		}
	}
	return sum.Sum64()
}

// gatherEvidence starts afresh if the reason is a new one, since successes then say nothing of it.
func (r *Router[T]) gatherEvidence(m *Message[T], c *history[T], f *failure[T], first bool) {
	p, cause := &r.patient, causeOf(f.reason)
	if first {
		c.first, p.newFailure = r.now, true
		if len(r.failed) == 1 {
			p.successesBefore, p.outage, p.fruitless, p.pause, p.pauseEnds = p.successes, false, 0, 0, 0
			p.lastCause = 0
		}
	}
	if first || cause != c.cause && (f.own || !c.alone) {
		c.evidence = evidence{first: c.first, cause: cause, successesBefore: p.successes, pause: c.pause}
		c.since, c.nacker = r.now, nil
	}
	if w := f.worker; f.kind == nacked && (r.likeRejected(c) || c.provenAt(w, m.Order)) && !r.saysOutage(f) {
		w.strikes = 0
	} else if f.kind == nacked {
		r.strike(w, first && f.own)
	}
	p.earliest, p.recovered = 0, 0
}

// strike notes a nack that may be w's own fault. With probe, it was of a new message and the only one that w had.
func (r *Router[T]) strike(w *Worker[T], probe bool) {
	switch {
	case !w.down():
		w.rest, w.restEnds = 0, 0
	case probe:
		w.rest = longerPause(w.rest)
		w.restEnds = r.now + w.rest
	}
	w.strikes++
}

func longerPause(pause time.Duration) time.Duration { return min(max(2*pause, minPause), maxPause) }

// down reports whether w nacks all that it gets. It is quick at that, and would otherwise get most of the work.
func (w *Worker[T]) down() bool { return w.strikes > 1 }

// mayProbe reports whether w, which is down, gets another message. While there is a better worker it gets one at a time.
func (r *Router[T]) mayProbe(w *Worker[T]) bool {
	return w.unfinished == 0 && r.now >= w.restEnds || r.credible(w, nacked)
}

// decidePatiently reports whether to reject m.
func (r *Router[T]) decidePatiently(m *Message[T], c *history[T], f *failure[T]) bool {
	if !f.own {
		c.delayed, c.due = c.alone, r.now // the search for the cause goes on at once
		return false
	}
	p := &r.patient
	if p.lastCause != 0 && p.lastCause != c.cause {
		p.causeChanged = r.now
	}
	p.lastCause = c.cause

	credible, limit := r.credible(f.worker, f.kind), r.cfg.MaxDeliveries
	outage := r.mayBeOutage(m, c, f)
	counts := !outage && credible && c.inTurn
	r.score(c, outage, credible && c.inTurn)
	guilty := counts && c.counted >= r.needed(c) && (c.oldest || r.amongItsLike(c))
	if limit > 0 && (guilty || credible && r.overdue(c) && c.failures >= limit) {
		if guilty {
			r.noteRejection(c, f.kind == nacked && c.provenAt(f.worker, m.Order))
		}
		return true
	}
	c.pause = longerPause(c.pause)
	c.delayed, c.last, c.due = true, r.now, r.now+c.pause
	if f.kind == nacked && c.unproven && c.doubted%2 == 0 && r.failing() <= fewFailures && r.waiting >= r.failing() {
		// All else may wait behind it. So every other try is an ordinary one, which its followers
		// join. If they succeed there is no outage, and they are repeated after it.
		c.suspect = false
	}
	return false
}

// mayBeOutage reports whether a failure of the message's own may be the target's fault.
func (r *Router[T]) mayBeOutage(m *Message[T], c *history[T], f *failure[T]) bool {
	if r.saysOutage(f) {
		c.unproven = false // no success would change this
		return true
	}
	like := r.likeRejected(c)
	c.unproven = !like && !r.worksSince(m, c, f)
	// If the target was down for several of its tries, a success shows only that it was back for a
	// while. That another message has failed since then suggests that it is down again.
	downAgain := !like && c.doubted > 1 && r.patient.newFailure
	return c.unproven || downAgain || r.widespread()
}

func (r *Router[T]) saysOutage(f *failure[T]) bool {
	return f.kind == nacked && r.cfg.IsOutage != nil && r.cfg.IsOutage(f.reason)
}

// score adds a failure of its own to c. fair is set if nothing but an outage could excuse it.
// Of a row of failures that may be an outage, only the last is kept, to count once that is ruled out.
func (r *Router[T]) score(c *history[T], outage, fair bool) {
	if !outage {
		if c.doubted > 0 {
			c.pause = 0 // it has grown for an outage that is ruled out now
		}
		c.doubted, c.counted = 0, c.counted+count(fair)
		return
	}
	c.doubted, c.counted = c.doubted+1, count(fair)
	p := &r.patient
	p.fruitless += count(!r.overdue(c))
	if p.fruitless == maxFruitless {
		p.fruitless, p.pause = 0, longerPause(p.pause)
		p.pauseEnds = r.now + p.pause
	}
}

// noteRejection is told whether a success at the worker that nacked the message has ruled out an outage.
func (r *Router[T]) noteRejection(c *history[T], proven bool) {
	p := &r.patient
	if proven {
		p.rejected.cause, p.rejected.at, p.rejected.successesBefore = c.cause, r.now, p.successesBefore
	}
	if p.series.count == 0 || r.now > p.series.last+memory {
		p.series.count, p.series.successesBefore = 0, p.successesBefore
	}
	p.series.count++
	p.series.last = r.now
}

// worksSince reports whether a success shows that f is no outage.
func (r *Router[T]) worksSince(m *Message[T], c *history[T], f *failure[T]) bool {
	// After a nack only that worker's success counts, since its own connection may be broken.
	if c.provenAt(f.worker, m.Order) || f.kind != nacked && r.proven(m.Order, c) {
		return true
	}
	// With nothing else left to try, it is enough that a later message was done at about the same time. That is so
	// if this one was left unanswered, or if it failed among others that have been found bad since.
	p := &r.patient
	meanwhile := f.kind == timedOut || p.successes > c.successesBefore && p.series.last > c.since
	return meanwhile && r.waiting+r.atWorkers() == len(r.failed) && r.lastDone() > m.Order
}

// lastDone returns the highest Order among the last successes of the workers.
func (r *Router[T]) lastDone() (order uint64) {
	for _, w := range slices.Concat(r.live, r.lost) {
		order = max(order, w.lastDone)
	}
	return order
}

// failing is called for a failure, and counts that message too. It leaves out those
// that wait behind another failed one, since they cannot be tried.
func (r *Router[T]) failing() int { return 1 + r.suspects.Len() + r.delayed.Len() }

// widespread also looks at the messages that have just been rejected, since a slow stream never has many at once.
func (r *Router[T]) widespread() bool {
	p := &r.patient
	lately := r.now <= p.series.last+memory && p.series.count >= max(fewFailures, (p.successes-p.series.successesBefore)/seriesShare)
	return lately || r.failing() > max(fewFailures, (p.successes-p.successesBefore)/rareShare)
}

func (r *Router[T]) overdue(c *history[T]) bool {
	return r.cfg.OutageTimeout > 0 && r.now-c.first >= r.cfg.OutageTimeout
}

// needed returns how many failures must count against a message. Where workers fail at random, some good
// message in a long stream would reach any fixed number. Before it does, others get over fewer failures.
func (r *Router[T]) needed(c *history[T]) int {
	if luck := &r.patient.luck; luck.cause == c.cause && c.since < luck.at+memory {
		return r.cfg.MaxDeliveries * (1 + luck.failures)
	}
	return r.cfg.MaxDeliveries
}

// nextIsLast reports whether one more failure that counts would be enough.
func (r *Router[T]) nextIsLast(c *history[T]) bool {
	return r.cfg.MaxDeliveries > 0 && c.counted+1 >= r.needed(c)
}

// noteLuck records that a message has got over so many failures.
func (r *Router[T]) noteLuck(cause uint64, failures int) {
	luck := &r.patient.luck
	if luck.cause == cause && r.now < luck.at+memory {
		failures = max(failures, luck.failures)
	}
	luck.failures, luck.cause, luck.at = failures, cause, r.now
}

// likeRejected reports whether a message fails for the same reason as one that has been rejected, and began to by
// then or just after. The evidence against an outage then holds for it too, or else the last message of all
// would wait for a success that never comes.
func (r *Router[T]) likeRejected(c *history[T]) bool {
	last := &r.patient.rejected
	return c.kind == nacked && c.cause == last.cause && last.at != 0 && c.since <= last.at+2*minPause
}

// amongItsLike is likeRejected if no message has failed for another reason meanwhile. Such a message need not be
// the oldest to be rejected, or else each of many would wait for the followers of the one before it.
func (r *Router[T]) amongItsLike(c *history[T]) bool {
	return r.likeRejected(c) && r.patient.causeChanged < c.first
}

// patientSuccess takes a nil c for a message that had not failed.
func (r *Router[T]) patientSuccess(t *Ticket, c *history[T]) {
	p := &r.patient
	p.newFailure = false
	if t.Order <= p.earliest {
		p.earliest = 0
	}
	if c == nil {
		return
	}
	if c.counted > 0 && c.doubted <= 1 {
		r.noteLuck(c.cause, c.counted)
	}
	p.fruitless, p.pauseEnds = 0, 0
	p.recovered++
	if p.recovered == maxFruitless && p.pause > 0 {
		p.pause = 0
		r.endOutage()
	}
}

// endOutage lets all workers share the messages that were nacked during an outage. The search would give them to one.
func (r *Router[T]) endOutage() {
	for order, c := range r.failed {
		if c.kind == nacked && (!c.alone || c.doubted > 0) {
			delete(r.failed, order)
		}
	}
	r.patient.earliest = 0
	r.replace(&r.suspects)
	r.replace(&r.delayed)
	r.replace(&r.parked)
}

// earliestUnfinished returns the lowest Order of a message that has not failed, and does not wait behind one that has.
func (r *Router[T]) earliestUnfinished() uint64 {
	p := &r.patient
	if p.earliest != 0 {
		return p.earliest
	}
	earliest := min(r.anyone.topOrder(), r.parked.topOrder())
	for _, w := range r.live {
		if w != r.search.tester || !r.search.testing {
			earliest = min(earliest, w.Link.Earliest(), w.queue.topOrder())
		}
		if w.forgotten != 0 {
			earliest = 1
		}
		for kept := range w.kept.Iter() {
			earliest = min(earliest, kept.order)
		}
	}
	if earliest != math.MaxUint64 { // or else the next message would lower it
		p.earliest = earliest
	}
	return earliest
}

// beginTry is called when a message that has failed is about to go to w.
func (r *Router[T]) beginTry(m *waiting[T], c *history[T], w *Worker[T]) {
	c.inTurn = c.inTurn && r.amongItsLike(c) || m.Order <= r.earliestUnfinished()
	c.oldest = !r.delayed.hasBefore(m) && !r.suspects.hasBefore(m) && (w != r.search.tester || w.unfinished == 0)
}

func (r *Router[T]) tickPatiently() {
	p := &r.patient
	r.WakeAll() // a worker's rest may be over
	if !r.Failing() {
		return
	}
	p.earliest, p.successesBefore, p.outage, p.latestSince = 0, p.successes, p.pauseEnds != 0, 0
	for _, c := range r.failed {
		p.successesBefore, p.outage = min(p.successesBefore, c.successesBefore), p.outage || c.doubted >= fewFailures
		if r.likeRejected(c) {
			p.successesBefore = min(p.successesBefore, p.rejected.successesBefore)
		}
		if c.alone {
			p.latestSince = max(p.latestSince, c.since)
		}
	}
	// Each pass of the search tries every failed message, so none is starved by older ones.
	newPass := r.suspects.Len() == 0
	if m := r.delayed.top(); m != nil && newPass && m.Order <= r.earliestUnfinished() {
		if c := r.failed[m.Order]; r.nextIsLast(c) && (!c.inTurn || !c.oldest && c.counted >= r.needed(c)) {
			c.due = min(c.due, c.last+minPause) // its last try would have decided, but for earlier messages
		}
	}
	for _, m := range r.delayed.all() {
		c := r.failed[m.Order]
		if c.unproven && c.doubted > 1 && r.lastSent > c.last && c.due > r.now {
			// The target is back. A try right now is the least likely to meet another outage.
			c.due, p.pauseEnds, newPass = r.now, 0, true
		}
		if r.now >= c.due && (newPass || !c.alone || !c.suspect || r.overdue(c)) {
			r.undelay(m)
		}
	}
}
