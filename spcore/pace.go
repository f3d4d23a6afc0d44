package spcore

import "time"

const (
	// closeGap is the most time between two sends of a burst.
	closeGap = 10 * time.Microsecond
	// worthwhile is the number of messages for which waking a worker pays.
	worthwhile = 2
	// maxWariness bounds how long a burst must be before gathering is tried again.
	maxWariness = 1024
)

// pace decides whether a sender writes its message itself or leaves it to the
// worker. Writing at once has the lowest latency; leaving it lets the next
// messages join the same system call. No timer is involved: messages gather for
// just as long as the worker takes to come.
//
// Gathering starts when sends follow each other closely. A caller that waits
// for each answer can look like that too, so every try that gathers nothing
// doubles the burst that the next one needs.
type pace struct {
	gathering bool
	gathered  int // sends since the last decision
	lastWrite time.Time
	burst     int
	wariness  int
	// awaited is a link that is waiting for the worker on our account.
	awaited *link
}

// flush sees to it that l's new message is written. It may release the mutex.
func (p *pace) flush(l *link) {
	p.gathered++
	switch {
	case l.scheduled:
	case !l.canWriteNow() || p.shouldGather(l):
		l.flushSoon()
	default:
		l.write()
		p.lastWrite = time.Now()
	}
}

// shouldGather decides for a link that the worker is not yet due to flush.
func (p *pace) shouldGather(l *link) bool {
	if p.awaited != nil && p.awaited.scheduled && !p.awaited.writeEnded {
		return true
	}
	switch {
	case p.gathering && p.gathered >= worthwhile:
		p.wariness /= 2
	case p.gathering:
		p.gathering, p.burst, p.wariness = false, 0, min(2*p.wariness+1, maxWariness)
	case time.Since(p.lastWrite) > closeGap:
		p.burst = 0
	default:
		p.burst++
		p.gathering = p.burst > p.wariness
	}
	p.gathered, p.awaited = 0, nil
	if p.gathering {
		p.awaited = l
	}
	return p.gathering
}
