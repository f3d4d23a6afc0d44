package source

import "time"

const (
	initialWindow = 400
	minWindow     = 16
	windowGrowth  = 9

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
}

func newSizer(limit int) sizer { return sizer{size: min(initialWindow, limit), limit: limit} }

// observe takes the ack of a record that entered at depth, and reports whether the size changed.
func (s *sizer) observe(depth int, latency time.Duration) bool {
	if depth == 1 || latency < s.base {
		s.base = latency
	}
	before, quickest := s.size, max(s.base, ackPeriod)
	switch {
	case latency <= quickest+promptSlack && depth >= s.size:
		s.size, s.saturated = s.size*windowGrowth, false
	case latency > quickest+lateSlack:
		s.saturated = true
		// Keep what the pipeline can finish before an ack counts as late.
		s.size = min(s.size, int(float64(depth)*float64(quickest+lateSlack)/float64(latency)))
	}
	s.size = min(max(s.size, minWindow), s.limit)
	return s.size != before
}

// stalled takes a full window that drew no ack, and reports whether the size
// changed. The destination may be waiting for a batch that is larger than the window.
func (s *sizer) stalled() bool {
	before := s.size
	s.size = min(2*s.size, s.limit)
	return s.size != before
}
