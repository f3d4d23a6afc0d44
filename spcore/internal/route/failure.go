package route

import (
	"fmt"
	"slices"
	"time"
)

// maxNamed bounds the workers that a rejection names.
const maxNamed = 8

// Rejection is a message that the router has given up because it keeps failing.
type Rejection[T any] struct {
	Message[T]
	Failures int
	// Workers holds the labels of those that it failed at.
	Workers []string
	// Obsolete is set if that was the verdict.
	Obsolete bool
}

// Verdict is what the application reads from a nack. spcore.Verdict documents the values.
type Verdict uint8

// The verdicts.
const (
	NoVerdict Verdict = iota
	TargetDown
	Obsolete
	Postpone
)

// failureKind says how the router has learnt of a failure.
type failureKind uint8

const (
	// nacked means that the worker has named the message and a reason, and goes on.
	// It may have failed the rest of a batch with it.
	nacked failureKind = iota
	// stopped means that the worker has stopped or died, so each further try costs a restart.
	stopped
	// timedOut means that the worker has left the message unanswered.
	timedOut
)

// failure is one failed try.
type failure[T any] struct {
	kind    failureKind
	worker  *Worker[T]
	reason  string
	verdict Verdict
	// own is set if no other message can have caused it.
	own bool
	// replied is set if the worker has answered, and the answer is of no use. noOutage is set if no outage could cause that.
	replied, noOutage bool
	// followers are the later messages that the worker has, and that must come after this one.
	followers []*Ticket
}

// history is what the router remembers of a message that has failed, until that is settled.
type history[T any] struct {
	failures int
	workers  []string
	kind     failureKind // of the last
	suspect  bool        // the message goes to the tester
	alone    bool        // it has had a failure of its own
	delayed  bool        // its next try waits for a pause to end
	// follower is set if it has not failed, and only goes again because an earlier one has.
	follower bool

	// since is the time from which a success shows that its failures are no outage. If nacker
	// succeeds with a later message, that shows it too. nacker then had so many successes.
	since     time.Duration
	nacker    *Worker[T]
	successes int

	try
	evidence
}

// provenAt reports whether w has succeeded since the message with this Order began to fail.
func (c *history[T]) provenAt(w *Worker[T], order uint64) bool {
	return w.lastSent > c.since || w == c.nacker && w.successes > c.successes && w.lastDone > order
}

// proven is provenAt for any worker.
func (r *Router[T]) proven(order uint64, c *history[T]) bool {
	return r.lastSent > c.since || c.nacker != nil && c.provenAt(c.nacker, order)
}

// Failing reports whether a message has failed and is not settled. The socket should
// then go on accepting others, whose fate tells a bad message from an outage.
func (r *Router[T]) Failing() bool { return len(r.failed) > 0 }

// succeeded records that w has done a message.
func (r *Router[T]) succeeded(w *Worker[T], t *Ticket) {
	w.unfinished--
	w.progressed, w.lastDone, w.failing, w.strikes = r.now, t.Order, false, 0
	w.successes++
	r.patient.successes++
	w.speed.finished[0]++
	r.eager.rejectedUnproven = false
	if r.Failing() {
		r.succeededAmongFailures(w, t)
	}
}

func (r *Router[T]) succeededAmongFailures(w *Worker[T], t *Ticket) {
	c := r.failed[t.Order]
	delete(r.failed, t.Order)
	newer := t.Sent > r.lastSent
	w.lastSent, r.lastSent = max(w.lastSent, t.Sent), max(r.lastSent, t.Sent)
	if r.isPatient() {
		r.patientSuccess(t, c)
	} else {
		r.eagerSuccess(newer)
	}
}

// Repeat takes back a message that w has done, and that has Repeat set.
func (r *Router[T]) Repeat(w *Worker[T], m Message[T]) {
	if r.isPatient() {
		r.succeeded(w, &m.Ticket) // with one busy key, nothing else can show that the worker works
		w.unfinished++
	}
	if r.Failing() && r.patient.sawObsolete {
		// Many of its chain may fail. If the search has them all, none waits for the confirmation of the one before.
		r.failed[m.Order] = &history[T]{kind: nacked, suspect: true, follower: true, since: r.now, evidence: evidence{first: r.now, successesBefore: r.patient.successes}}
	}
	r.Return(w, []Message[T]{m}, false)
}

// Fail takes back the messages that w was working on when it failed.
func (r *Router[T]) Fail(w *Worker[T], messages []Message[T]) *Rejection[T] {
	return r.fail(w, messages, stopped)
}

func (r *Router[T]) fail(w *Worker[T], messages []Message[T], kind failureKind) *Rejection[T] {
	sortByOrder(messages)
	if !r.countsFailures() || len(messages) == 0 {
		r.Return(w, messages, true)
		return nil
	}
	r.testerStopped(w, messages)
	f := failure[T]{kind: kind, worker: w, own: len(messages) == 1}
	for i := range messages {
		r.noteFailure(&messages[i], &f).suspect = true
	}
	if f.own {
		r.markLeftover(w, &messages[0].Ticket)
		return r.rejectOrRetry(&messages[0], &f)
	}
	w.failing = true
	r.Return(w, messages, true)
	return nil
}

// Nack takes back one message that w has nacked. Its followers are the later messages
// that w has and that must come after it. If it goes again, Nack sets their Repeat.
func (r *Router[T]) Nack(w *Worker[T], m Message[T], followers []*Ticket, reason string, verdict Verdict) *Rejection[T] {
	f := failure[T]{kind: nacked, worker: w, reason: reason, verdict: verdict, own: true}
	f.followers = slices.DeleteFunc(followers, func(t *Ticket) bool { return t.Repeat })
	w.progressed = r.now
	switch {
	case r.isPatient():
		// The rest of a batch would have failed before it, or be unanswered still.
		f.own = !m.Repeat && w.unfinished == 1 && w.failedAt <= m.Sent
		c := r.noteFailure(&m, &f)
		c.suspect = true
		r.tryNacked(w, c)
	case m.Repeat:
		r.Return(w, []Message[T]{m}, false) // it may have failed only because the earlier one had
		return nil
	default:
		r.noteFailure(&m, &f)
	}
	return r.rejectOrRetry(&m, &f)
}

// BadReply takes back a message that w has answered with something of no use. It is like a nack that no other message shares.
func (r *Router[T]) BadReply(w *Worker[T], m Message[T], reason string, noOutage bool) *Rejection[T] {
	f := failure[T]{kind: nacked, worker: w, reason: reason, own: true, replied: true, noOutage: noOutage}
	w.progressed = r.now
	r.noteFailure(&m, &f).suspect = r.isPatient()
	return r.rejectOrRetry(&m, &f)
}

// TimeOut takes back a message that w has left unanswered. With silent, w is
// about to be given up, and may still be working on it.
func (r *Router[T]) TimeOut(w *Worker[T], m Message[T], silent bool) *Rejection[T] {
	if silent {
		return r.fail(w, []Message[T]{m}, timedOut)
	}
	if !r.countsFailures() {
		r.Return(w, []Message[T]{m}, false)
		return nil
	}
	f := failure[T]{kind: timedOut, worker: w, own: true}
	w.progressed = r.now
	r.noteFailure(&m, &f)
	return r.rejectOrRetry(&m, &f)
}

func (r *Router[T]) countsFailures() bool { return r.cfg.MaxDeliveries > 0 || r.isPatient() }

// noteFailure returns the message's history, to which it has added f.
func (r *Router[T]) noteFailure(m *Message[T], f *failure[T]) *history[T] {
	w, c := f.worker, r.failed[m.Order]
	first := c == nil
	if first {
		c = &history[T]{since: r.now}
		r.failed[m.Order] = c
	}
	c.kind, c.follower = f.kind, false
	if r.isPatient() {
		r.gatherEvidence(m, c, f, first)
	}
	if c.nacker == nil && f.kind != stopped {
		c.nacker, c.successes = w, w.successes
	}
	r.now++ // what is sent from here on is sent after the failure
	w.failedAt = r.now
	if f.own || !r.isPatient() {
		c.failures++
		if len(c.workers) < maxNamed && !slices.Contains(c.workers, w.Label) {
			c.workers = append(c.workers, w.Label)
		}
	}
	return c
}

// rejectOrRetry follows noteFailure, unless a worker has stopped with several messages.
func (r *Router[T]) rejectOrRetry(m *Message[T], f *failure[T]) *Rejection[T] {
	w, c, decide := f.worker, r.failed[m.Order], r.decideEagerly
	if r.isPatient() {
		decide = r.decidePatiently
	}
	obsolete := f.own && f.verdict == Obsolete
	reject := obsolete || decide(m, c, f)
	c.alone, w.failing = c.alone || f.own, true
	if reject {
		r.Forget(w, &m.Ticket)
		return &Rejection[T]{Message: *m, Failures: c.failures, Workers: c.workers, Obsolete: obsolete}
	}
	if f.own && f.verdict == Postpone && r.order.Blocks(m.Set) {
		delete(r.failed, m.Order)
		m.Order = r.cfg.NextOrder()
		r.failed[m.Order] = c
	}
	for _, t := range f.followers {
		r.countRepeat(t, 1)
	}
	r.Return(w, []Message[T]{*m}, false)
	return nil
}

// unfit reports whether w may be failing at everything, as far as failures of this kind can tell.
func (r *Router[T]) unfit(w *Worker[T], kind failureKind) bool {
	if kind == nacked && r.isPatient() {
		return w.down()
	}
	return w.failing
}

// credible reports whether a failure at w says something about the message. That of a
// worker that fails at everything does only if there is no better one.
func (r *Router[T]) credible(w *Worker[T], kind failureKind) bool {
	return !r.unfit(w, kind) || !slices.ContainsFunc(r.live, func(other *Worker[T]) bool { return other.usable() && !r.unfit(other, kind) })
}

// undelay ends the pause of a waiting message.
func (r *Router[T]) undelay(m *waiting[T]) {
	r.failed[m.Order].delayed = false
	r.place(m)
}

// Outage reports whether messages keep failing, and none is rejected because the target may be at fault.
func (r *Router[T]) Outage() bool {
	return r.Failing() && (r.patient.outage || r.eager.pause > minPause)
}

// trouble says what the messages that have failed wait for, or is empty.
func (r *Router[T]) trouble() string {
	switch {
	case r.Outage() && r.isPatient() && r.lastSent > r.patient.latestSince:
		return fmt.Sprintf("workers fail on too many messages (%d) to reject any; a part of their target may be down", len(r.failed))
	case r.Outage():
		return "workers fail whatever they are given; their target may be down"
	case r.search.waitsForEarlier && r.suspects.Len() > 0:
		return "a message that made a worker fail waits until the earlier ones are finished"
	case r.suspects.Len() > 0 || r.search.tester != nil:
		return "looking for the message that made a worker fail"
	case r.Failing() && r.isPatient():
		return fmt.Sprintf("failed messages (%d) wait for their next try", len(r.failed))
	}
	return ""
}
