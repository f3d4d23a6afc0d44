package source

import (
	"testing"
	"time"
)

func TestWhenADestinationCountsAsBroken(t *testing.T) {
	const never = time.Hour
	for name, tc := range map[string]struct {
		reason string
		// Each second one record fails, and so many others succeed. With oneRecord, it is always the same.
		successes            int
		oneRecord, restarted bool
		want                 time.Duration
	}{
		"a lost connection":          {reason: "conn closed", oneRecord: true, want: lostAfter},
		"the same behind a filter":   {reason: "conn closed", successes: 5, want: lostAfter},
		"the same after a restart":   {reason: "conn closed", restarted: true, want: stuckOnOneAfter},
		"a connection that is flaky": {reason: "connection reset", successes: 100, want: never},
		"an unknown error":           {want: failingAfter},
		"the same behind its filter": {oneRecord: true, successes: 5, want: stuckOnOneAfter},
		"a bad record alone":         {oneRecord: true, want: stuckOnOneAfter},
		"orphans":                    {reason: "it violates foreign key constraint", want: never},
		"bad records among good":     {successes: 1, want: never},
	} {
		var h health
		start, age, sequence := time.Now(), time.Duration(0), uint64(1)
		for ; age < never && !h.failed(sequence, tc.restarted, tc.reason, start.Add(age)); age += time.Second {
			for range tc.successes {
				h.succeeded(1 << 40)
			}
			if !tc.oneRecord {
				sequence++
			}
		}
		if age != tc.want {
			t.Errorf("%s: broken after %s, want %s", name, age, tc.want)
		}
	}
}
