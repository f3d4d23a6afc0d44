package spcore

import (
	"math"
	"time"
)

const (
	// nanomsgBuffer is what nanomsg asks the kernel to hold for a peer, by default.
	nanomsgBuffer = 128 << 10
	// kernelOverhead is about what the kernel charges to that buffer for each message, beside its bytes.
	kernelOverhead = 1 << 10
)

// replyRisk judges how many requests a worker can have without losing a reply.
//
// A nanomsg REP drops a reply, and reports success, if the kernel has not yet
// taken all of the one before. Nothing on the wire tells it from other workers.
// But it answers in order, and is safe while its replies fit its buffer together.
type replyRisk struct {
	largest int    // of all replies
	newest  uint64 // the highest number of a request that was answered
	// quickest is the least time that a lone request has taken, and transfer the most that a reply took to arrive.
	quickest, transfer time.Duration
	// exposed is the number of the last request that was open while replies may not have fitted.
	exposed  uint64
	reorders bool // the worker has answered out of order
	serial   bool // the last time it had several requests, it did one at a time
	dropped  bool // it has passed over a request, or an exposed one has timed out
}

// answered notes a reply of size bytes to the request with a number. So many
// requests were open, and the last one sent has the number last.
func (r *replyRisk) answered(number, last uint64, size, open int) {
	r.reorders = r.reorders || number < r.newest
	r.newest, r.largest = max(r.newest, number), max(r.largest, size)
	if size > kernelOverhead && open > r.fitting() {
		r.exposed = last
	}
}

// fitting returns how many replies surely fit the worker's buffer.
func (r *replyRisk) fitting() int { return max(nanomsgBuffer/(r.largest+kernelOverhead), 1) }

// limit returns the largest safe window. A worker all of whose jobs have far
// outlasted the writing of a reply may show that it does several at once.
func (r *replyRisk) limit() int {
	if r.reorders || !r.serial && !r.dropped && r.quickest > queueSlack+3*r.transfer {
		return math.MaxInt
	}
	return r.fitting()
}
