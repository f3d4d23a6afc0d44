package worker

import (
	"runtime"
	"time"
)

// yieldEvery is how long a spin keeps other goroutines off its processor.
const yieldEvery = 100 * time.Microsecond

// Spin calls done until it is true or limit has passed, and returns its last answer.
func Spin(limit time.Duration, done func() bool) bool {
	start := time.Now()
	for yieldAt := yieldEvery; !done(); {
		spent := time.Since(start)
		if spent >= limit {
			return false
		}
		if spent >= yieldAt {
			runtime.Gosched()
			yieldAt = spent + yieldEvery
		}
	}
	return true
}
