package spcore

import "time"

const (
	// firstWindow lets a worker start its next job without waiting for us.
	firstWindow = 2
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
}

// filled notes that the worker has all that the window allows.
func (w *adaptiveWindow) filled() {
	if w.left == 0 {
		w.left, w.slowest = w.size, 0
	}
}

// answered notes a reply, to a request that may have found the worker idle.
func (w *adaptiveWindow) answered(took time.Duration, foundIdle bool) {
	if foundIdle {
		w.alone = took
	}
	if w.left == 0 {
		return
	}
	w.slowest = max(w.slowest, took)
	if w.left--; w.left > 0 {
		return
	}
	switch w.alone = min(w.alone, w.slowest); {
	case w.slowest > w.alone+w.alone/2+queueSlack:
		w.size = max(w.size/2, 1)
	case w.size < sureWindow:
		w.size *= 2
	default:
		w.size *= 4
	}
}
