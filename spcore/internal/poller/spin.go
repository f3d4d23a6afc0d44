package poller

import (
	"runtime"
	"time"
)

const (
	// shareCPUAfter is how long a spin keeps other threads off its CPU. The one
	// that it waits for may be among them.
	shareCPUAfter = 20 * time.Microsecond
	// yieldEvery is how long a spin keeps other goroutines off its processor.
	yieldEvery = 200 * time.Microsecond
)

// Spin calls done until it is true or limit has passed, and returns its last answer.
func Spin(limit time.Duration, done func() bool) bool {
	start := time.Now()
	for yieldAt := yieldEvery; !done(); {
		spent := time.Since(start)
		if spent >= limit {
			return false
		}
		if spent >= shareCPUAfter {
			yieldThread()
		}
		if spent >= yieldAt {
			runtime.Gosched()
			yieldAt = spent + yieldEvery
		}
	}
	return true
}
