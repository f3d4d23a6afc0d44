package source

import (
	"testing"
	"time"

	"github.com/matryer/is"
)

// simulate runs a sizer against a pipeline that finishes rate records a second,
// each with a further delay, and acks once a second. There is always more work.
// It returns the records finished in each second, and the last size.
func simulate(rate int, delay time.Duration, seconds int) (finished []int, size int) {
	type handed struct {
		depth    int
		at, done time.Duration
	}
	s := newSizer(32768)
	var window []handed
	var busyUntil time.Duration
	for now := time.Duration(0); len(finished) < seconds; {
		for len(window) < s.size {
			busyUntil = max(busyUntil, now) + time.Second/time.Duration(rate)
			window = append(window, handed{len(window) + 1, now, busyUntil + delay})
		}
		now += ackPeriod
		n := 0
		for ; len(window) > 0 && window[0].done <= now; n++ {
			s.observe(window[0].depth, now-window[0].at)
			window = window[1:]
		}
		finished = append(finished, n)
	}
	return finished, s.size
}

func TestWindowFitsThePipeline(t *testing.T) {
	for _, rate := range []int{10, 50, 200, 1000, 5000, 25_000} {
		finished, size := simulate(rate, 0, 60)
		for second, n := range finished[3:] {
			if n < rate*99/100 {
				t.Errorf("rate %d: %d records in second %d", rate, n, second+4)
			}
		}
		if size > 3*rate {
			t.Errorf("rate %d: the window settles at %d", rate, size)
		}
	}
}

func TestWindowGrowsBehindASlowRoundTrip(t *testing.T) {
	_, size := simulate(100_000, 4*time.Second, 30)
	is.New(t).Equal(size, 32768)
}

func TestWindowStaysWithinItsLimit(t *testing.T) {
	is := is.New(t)
	s := newSizer(3)
	is.Equal(s.size, 3)
	s.observe(3, time.Second)
	is.Equal(s.size, 3)
	s.observe(2, time.Hour)
	is.Equal(s.size, 3)
}
