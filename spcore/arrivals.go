package spcore

import "time"

// maxArrivals bounds the marks behind a message that is never confirmed. Later ones then seem older than they are.
const maxArrivals = 256

// arrivals remembers, to a tick, when a link's unconfirmed messages came.
type arrivals []arrival

type arrival struct {
	first uint64
	at    time.Time
}

// note marks the arrival of the messages from first on, when all through confirmed are confirmed.
func (a *arrivals) note(first, confirmed uint64) {
	marks, now := *a, time.Now()
	stale := 0
	for stale+1 < len(marks) && marks[stale+1].first <= confirmed+1 {
		stale++
	}
	marks = marks[:copy(marks, marks[stale:])]
	if len(marks) == 0 || len(marks) < maxArrivals && now.Sub(marks[len(marks)-1].at) >= tickInterval {
		marks = append(marks, arrival{first, now})
	}
	*a = marks
}

func (a arrivals) age(seq uint64) time.Duration {
	for i := len(a) - 1; i >= 0; i-- {
		if a[i].first <= seq {
			return time.Since(a[i].at)
		}
	}
	return 0
}
