package source

import (
	"cmp"
	"time"
)

const (
	// A worker that has others beside it starts at firstShare, so that long jobs
	// are left to whoever is faster. One that is alone starts at initialWindow.
	firstShare    = 4
	initialWindow = 400
	minWindow     = 2
	windowGrowth  = 9
	// Below smallWindow, a pipeline that has once been slow only doubles its window.
	smallWindow = 32

	// ackPeriod is how often Conduit stores positions, and so how often it acks.
	ackPeriod = time.Second
	// An ack within promptSlack of the quickest possible shows that the pipeline
	// had time to spare. One beyond lateSlack shows that work was piling up.
	promptSlack = ackPeriod / 2
	lateSlack   = 3 * ackPeriod / 2
	// stallAfter is how long a full window waits for any ack before it doubles.
	stallAfter = 4 * ackPeriod
)

// sizer sizes the window by the rate of acks: large enough to keep a fast
// pipeline busy from one round of acks to the next, and small enough that a
// slow one leaves the work to other workers.
//
// Each ack is a measurement: the pipeline took so long to finish so many
// records. How fast records are read says nothing, because buffers hide a slow pipeline.
type sizer struct {
	size, limit int
	// base is the time that a record takes with no other ahead of it. It is long
	// behind a batching destination or a further Conduit.
	base time.Duration
	// saturated is set from a late ack until the next growth.
	saturated bool
	// floor is the least window of a worker that is its sender's only one. The first late ack removes it.
	floor int
	// worked is the size at the first ack, and so one at which the pipeline is known to ack. It is 0 before that.
	worked int
	fixed  bool // the user has set the size
	// slow is set once an ack was not prompt, and strained if one was not since the last growth.
	slow, strained bool
}

// newSizer returns a sizer that stays at prefetch, unless that is 0.
func newSizer(limit, prefetch int) sizer {
	if prefetch > 0 {
		return sizer{size: min(prefetch, limit), limit: limit, fixed: true}
	}
	return sizer{size: min(firstShare, limit), floor: min(initialWindow, limit), limit: limit}
}

// window is how many records the pipeline may have.
func (s *sizer) window() int { return max(s.size, s.floor) }

// share is how many a sender with other workers should leave here, or 0 for the whole window.
func (s *sizer) share() int {
	if s.size < s.floor {
		return s.size
	}
	return 0
}

// observe takes the ack of a record that entered at depth, and reports whether the size changed.
func (s *sizer) observe(depth int, latency time.Duration) bool {
	if depth == 1 || latency < s.base {
		s.base = latency
	}
	before, quickest := *s, max(s.base, ackPeriod)
	s.worked = cmp.Or(s.worked, max(s.size, depth))
	switch {
	case latency <= quickest+promptSlack && depth >= s.size:
		s.size, s.saturated, s.strained = s.grown(), false, false
	case latency > quickest+lateSlack:
		// Keep what the pipeline can finish before an ack counts as late.
		s.size = min(s.window(), int(float64(depth)*float64(quickest+lateSlack)/float64(latency)))
		s.floor, s.saturated = 0, true
	}
	if latency > quickest+promptSlack {
		s.slow, s.strained = true, true
	}
	s.size = min(max(s.size, minWindow), s.limit)
	if s.fixed {
		s.size = before.size
	}
	return s.size != before.size || s.floor != before.floor
}

func (s *sizer) grown() int {
	switch {
	case s.strained || s.slow && s.size < smallWindow:
		// Near the pipeline's limit an ack is prompt now and then, by the luck of Conduit's timer.
		return 2 * s.size
	case s.size < s.floor:
		// An ack takes base, of which ackPeriod is Conduit's timer and the rest is about the
		// work on one record. The window may hold the records that windowGrowth periods finish.
		return min(max(s.size*windowGrowth, int(windowGrowth*ackPeriod/max(s.base-ackPeriod, 1))), s.floor)
	}
	return s.size * windowGrowth
}

// stallTime is how long a full window may draw no ack before it is stalled.
func (s *sizer) stallTime() time.Duration { return max(stallAfter, 2*s.base) }

// stalled is called when a full window has drawn no ack, and reports whether the size
// changed. It doubles the window, since the destination may be waiting for a larger batch.
// It does not if this size has drawn acks before, because the pipeline is then stuck.
func (s *sizer) stalled(held int) bool {
	before := s.size
	if !s.fixed && (s.worked == 0 || s.size < s.worked) {
		s.size = min(2*max(s.size, held), s.limit)
	}
	return s.size != before
}
