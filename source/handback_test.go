package source

import (
	"fmt"
	"testing"
	"time"

	"github.com/matryer/is"
)

func TestWhenADestinationCountsAsBroken(t *testing.T) {
	start := time.Now()
	// brokenAt returns after how long failures that are so far apart break h, or 0 if an hour of them does not.
	brokenAt := func(h *health, every time.Duration, redelivered bool) time.Duration {
		for age := time.Duration(0); age < time.Hour; age += every {
			if h.failed(fmt.Sprint("row ", age.Seconds(), ": closed"), redelivered, start.Add(age)) > 0 {
				return age
			}
		}
		return 0
	}
	is, worked := is.New(t), new(health)
	worked.succeeded()
	is.Equal(brokenAt(worked, time.Second, true), brokenAfter)
	is.Equal(brokenAt(worked, time.Second, true), time.Duration(0)) // it says so once
	worked.succeeded()
	is.Equal(brokenAt(worked, time.Second, true), brokenAfterLong) // that error has passed before
	is.Equal(brokenAt(new(health), time.Second, false), brokenAfter)
	is.Equal(brokenAt(new(health), time.Second, true), brokenAfterLong) // a restart has not helped
	is.Equal(brokenAt(new(health), time.Minute, false), time.Duration(0))
}
