package route

import (
	"cmp"
	"math"
	"time"
)

const (
	// probation is how long a worker works on one request at a time, which shows how large its replies get.
	probation = time.Second
	// queueSlack is a wait at the worker that is too short to be unfair to anyone.
	// It lets requests that take microseconds share system calls.
	queueSlack = 5 * time.Millisecond
	// A window doubles up to sureWindow, where luck with the lengths of jobs no
	// longer explains its success, and grows fourfold from there.
	sureWindow = 8

	// nanomsgBuffer is what nanomsg asks the kernel to hold for a peer, by default.
	nanomsgBuffer = 128 << 10
	// kernelOverhead is about what the kernel charges to that buffer for each message, beside its bytes.
	kernelOverhead = 1 << 10
)

// Window is how many requests a REP worker may have unanswered. A stock worker
// gives no credit, so an adaptive window has to find that out.
//
// A round begins when the window is full, and lasts for as many replies. If none
// of them took much longer than a lone request does, the worker has room for
// more. Otherwise requests were queueing, and another worker might have had them.
//
// A nanomsg worker drops a reply, and reports success, if the kernel has not yet
// taken all of the one before. Nothing on the wire tells it from other workers,
// but it answers in order and one at a time. For a worker that does both, the window
// is kept so small that all its replies fit that buffer together.
type Window struct {
	// Size changes only if Adaptive is set.
	Size     int
	Adaptive bool

	sent    uint64        // the number of the last request
	alone   time.Duration // what a request takes with none before it
	left    int           // replies until the round ends
	slowest time.Duration // in this round
	worked  time.Duration // counts up to probation

	largest int    // of all replies
	newest  uint64 // the highest number of a request that was answered
	// quickest is the least time that a lone request has taken, and transfer the most that a reply took to arrive.
	quickest, transfer time.Duration
	// atRisk is the number of the last request that was open while replies may not have fitted.
	atRisk   uint64
	reorders bool // the worker has answered out of order
	serial   bool // the last time that it had several requests, it did one at a time
	dropped  bool // it has passed over a request, or one that was at risk has timed out
}

// Sent notes a request, with which the worker has so many open, and returns its number.
func (w *Window) Sent(open int) (number uint64) {
	if w.Adaptive && open >= w.Size && w.left == 0 {
		w.left, w.slowest = w.Size, 0
	}
	w.sent++
	return w.sent
}

// Reply describes the answer to one request.
type Reply struct {
	// Number is what Sent returned for the request.
	Number uint64
	// Size is its bytes, and Open counts the worker's open requests, this one included.
	Size, Open int
	// Took is the time since the request was sent, and Transfer that since the reply's first byte came.
	Took, Transfer time.Duration
	// Alone is set if the worker had no other request when it got this one, and Oldest if it has no older one now.
	Alone, Oldest bool
}

// Answered notes a reply.
func (w *Window) Answered(r Reply) {
	w.reorders = w.reorders || r.Number < w.newest
	w.newest, w.largest = max(w.newest, r.Number), max(w.largest, r.Size)
	if r.Size > kernelOverhead && r.Open > w.fitting() {
		w.atRisk = w.sent
	}
	if !w.Adaptive {
		return
	}
	w.transfer, w.dropped = max(w.transfer, r.Transfer), w.dropped || !r.Oldest
	if r.Alone {
		w.alone, w.quickest = r.Took, min(r.Took, cmp.Or(w.quickest, r.Took))
	}
	w.worked = min(w.worked+r.Took, probation)
	if w.left > 0 {
		w.slowest = max(w.slowest, r.Took)
		w.left--
		if w.left == 0 && w.worked == probation {
			w.endRound()
		}
	}
	w.Size = min(w.Size, w.safeSize())
}

func (w *Window) endRound() {
	w.alone = min(w.alone, w.slowest)
	queued := w.slowest > w.alone+w.alone/2+queueSlack
	if w.Size > 1 {
		w.serial = queued && w.Size == 2
	}
	switch {
	case queued:
		w.Size = max(w.Size/2, 1)
	case w.Size < sureWindow:
		w.Size *= 2
	default:
		w.Size *= 4
	}
}

// fitting returns how many replies surely fit a nanomsg worker's buffer.
func (w *Window) fitting() int { return max(nanomsgBuffer/(w.largest+kernelOverhead), 1) }

// safeSize returns the largest window with which no reply can be dropped. A worker
// all of whose jobs have far outlasted the writing of a reply gets the chance to show that it does several at once.
func (w *Window) safeSize() int {
	if w.reorders || !w.serial && !w.dropped && w.quickest > queueSlack+3*w.transfer {
		return math.MaxInt
	}
	return w.fitting()
}

// HeldToOne reports whether the size of its replies keeps the worker at one request.
func (w *Window) HeldToOne() bool { return w.worked == probation && w.safeSize() == 1 }

// Slow gives a second request to a worker that has never replied, in case it waits for one.
func (w *Window) Slow() {
	if w.Adaptive && w.worked == 0 && w.Size == 1 {
		w.Size, w.left = 2, 0
	}
}

// TimedOut notes that a request got no reply. It reports whether a nanomsg worker
// could have dropped that, and whether the window has now shrunk to prevent it.
func (w *Window) TimedOut(number uint64) (mayBeDropped, shrunk bool) {
	mayBeDropped = number <= w.atRisk
	shrunk = mayBeDropped && w.Adaptive && !w.reorders
	if shrunk {
		w.dropped, w.Size = true, min(w.Size, w.fitting())
	}
	return mayBeDropped, shrunk
}
