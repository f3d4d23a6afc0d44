package source

import (
	"testing"
	"time"

	"github.com/matryer/is"
)

// simulate runs a sizer against a pipeline that finishes rate records a second,
// each with a further delay, and acks once a second. There is always more work.
// It returns the records finished in each second, and the last size. A worker
// that is not alone gets only its share.
func simulate(rate int, delay time.Duration, seconds int, alone bool) (finished []int, size int) {
	type handed struct {
		depth    int
		at, done time.Duration
	}
	s := newSizer(32768, 0)
	var window []handed
	var busyUntil time.Duration
	for now := time.Duration(0); len(finished) < seconds; {
		for len(window) < s.size || alone && len(window) < s.window() {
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
		finished, size := simulate(rate, 0, 60, true)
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
	_, size := simulate(100_000, 4*time.Second, 30, true)
	is.New(t).Equal(size, 32768)
}

func TestWindowStaysWithinItsLimit(t *testing.T) {
	is := is.New(t)
	s := newSizer(3, 0)
	is.Equal(s.size, 3)
	s.observe(3, time.Second)
	is.Equal(s.size, 3)
	s.observe(2, time.Hour)
	is.Equal(s.size, minWindow)
}

func TestAFastWorkerAmongOthersIsAtFullSpeedAfterThreeSeconds(t *testing.T) {
	finished, _ := simulate(25_000, 0, 4, false)
	is.New(t).Equal(finished[3], 25_000)
}

func TestASlowWorkerAmongOthersNeverTakesMuch(t *testing.T) {
	for seconds := range 60 {
		if _, size := simulate(1, 0, seconds, false); size > 2*firstShare {
			t.Fatalf("a window of %d after %d s", size, seconds)
		}
	}
}

func TestPrefetchFixesTheWindow(t *testing.T) {
	s := newSizer(100, 1)
	s.stalled(1)
	s.observe(1, time.Second)
	s.observe(1, time.Hour)
	is.New(t).Equal([]int{s.window(), s.share()}, []int{1, 0})
}

func TestAStuckPipelineGetsNoLargerWindow(t *testing.T) {
	s := newSizer(32768, 0)
	s.observe(s.size, time.Second)
	is.New(t).True(!s.stalled(s.size))
}

func TestALuckyAckNearTheLimitOnlyDoublesTheWindow(t *testing.T) {
	s := newSizer(32768, 0)
	s.observe(1, time.Second)
	s.observe(initialWindow, 3*time.Second)
	settled := s.size
	s.observe(settled, time.Second)
	is.New(t).Equal(s.size, 2*settled)
	s.observe(s.size, time.Second) // the pipeline has really become faster
	is.New(t).Equal(s.size, 2*windowGrowth*settled)
}
