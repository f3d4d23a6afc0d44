package route

import (
	"strings"
	"time"
	"unicode"

	"github.com/cespare/xxhash/v2"
)

// This file is the patient policy for failures, which a router with an OutageTimeout has. It rejects a message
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

// patient is the state of the policy. Its times are the router's.
type patient struct {
	// successes counts them all. The oldest failing message began to fail at successesBefore.
	successes, successesBefore int
	// newFailure is set if a message has failed for the first time since the last success.
	newFailure bool
	// sawObsolete is set if one of the present failures had the verdict Obsolete.
	sawObsolete bool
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
			p.lastCause, p.sawObsolete = 0, false
		}
	}
	p.sawObsolete = p.sawObsolete || f.verdict == Obsolete
	if first || cause != c.cause && (f.own || !c.alone) {
		c.evidence = evidence{first: c.first, cause: cause, successesBefore: p.successes, pause: c.pause}
		c.since, c.nacker = r.now, nil
	}
	w := f.worker
	if works := f.verdict == Obsolete || r.likeRejected(c) || c.provenAt(w, m.Order); f.kind == nacked && works && f.verdict != TargetDown {
		w.strikes = 0
	} else if f.kind == nacked {
		r.strike(w, first && f.own)
	}
	p.earliest, p.recovered = 0, 0
}

func longerPause(pause time.Duration) time.Duration { return min(max(2*pause, minPause), maxPause) }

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
	atFault := counts && c.counted >= r.needed(c) && (c.oldest || r.amongItsLike(c))
	if limit > 0 && (atFault || credible && r.overdue(c) && c.failures >= limit) {
		if atFault {
			r.noteRejection(c, f.kind == nacked && c.provenAt(f.worker, m.Order))
		}
		return true
	}
	if f.kind == stopped && c.failures == 1 {
		// A worker may stop for any reason, so this says no more than if it had had several messages.
		// During a pause later ones would pass it, even on the way to a lone worker.
		return false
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
