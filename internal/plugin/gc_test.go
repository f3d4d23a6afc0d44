package plugin

import "testing"

func TestHeadroomFollowsWhatACollectionCosts(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct {
		live, scanned uint64
		percent       int
	}{
		"no collection yet":      {0, 0, 700},
		"a small heap":           {8 * mib, mib, 300},
		"messages in flight":     {80 * mib, 0, 10},
		"a gigabyte of them":     {1024 * mib, 0, 1},
		"a batch of many fields": {400 * mib, 392 * mib, 100},
	} {
		if got := gcPercent(c.live, c.scanned); got != c.percent {
			t.Errorf("%s: got GOGC %d, want %d", name, got, c.percent)
		}
	}
}
