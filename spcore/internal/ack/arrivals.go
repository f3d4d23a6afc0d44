package ack

import (
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
)

// maxArrivals bounds the marks behind a message that is never confirmed. Later ones then seem older than they are.
const maxArrivals = 256

// arrivals remembers, to a tick, when a link's unconfirmed messages came.
type arrivals []arrival

// arrival dates the messages from first up to the next arrival.
type arrival struct {
	first uint64
	at    time.Time
}

// note marks the arrival of the messages from first on, and forgets those through confirmed.
func (a *arrivals) note(first, confirmed uint64, now time.Time) {
	marks, stale := *a, 0
	for stale+1 < len(marks) && marks[stale+1].first <= confirmed+1 {
		stale++
	}
	marks = slices.Delete(marks, 0, stale)
	if len(marks) == 0 || len(marks) < maxArrivals && now.Sub(marks[len(marks)-1].at) >= route.TickInterval {
		marks = append(marks, arrival{first, now})
	}
	*a = marks
}

func (a arrivals) age(seq uint64, now time.Time) time.Duration {
	for _, mark := range slices.Backward(a) {
		if mark.first <= seq {
			return now.Sub(mark.at)
		}
	}
	return 0
}
