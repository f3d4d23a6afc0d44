package spcore

import (
	"cmp"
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
)

// adaptiveWindow finds out how many requests a worker handles side by side.
//
// A round begins when the window is full, and lasts for as many replies. If none
// of them took much longer than a lone request does, the worker has room for
// more. Otherwise requests were queueing, and another worker might have had them.
type adaptiveWindow struct {
	size    int
	alone   time.Duration // what a request takes with none before it
	left    int           // replies until the round ends
	slowest time.Duration // in this round
	worked  time.Duration // counts up to probation
}

// filled notes that the worker has all that the window allows.
func (w *adaptiveWindow) filled() {
	if w.left == 0 {
		w.left, w.slowest = w.size, 0
	}
}

// overdue gives a second request to a worker that has never replied, in case it waits for one.
func (w *adaptiveWindow) overdue() {
	if w.worked == 0 && w.size == 1 {
		w.size, w.left = 2, 0
	}
}

// answered notes a reply, to a request that may have found the worker idle.
func (w *adaptiveWindow) answered(took time.Duration, foundIdle bool, risk *replyRisk) {
	if foundIdle {
		w.alone, risk.quickest = took, min(took, cmp.Or(risk.quickest, took))
	}
	w.worked = min(w.worked+took, probation)
	if w.left > 0 {
		w.slowest = max(w.slowest, took)
		if w.left--; w.left == 0 && w.worked == probation {
			w.endRound(risk)
		}
	}
	w.size = min(w.size, risk.limit())
}

func (w *adaptiveWindow) endRound(risk *replyRisk) {
	w.alone = min(w.alone, w.slowest)
	queued := w.slowest > w.alone+w.alone/2+queueSlack
	if w.size > 1 {
		risk.serial = queued && w.size == 2
	}
	switch {
	case queued:
		w.size = max(w.size/2, 1)
	case w.size < sureWindow:
		w.size *= 2
	default:
		w.size *= 4
	}
}
