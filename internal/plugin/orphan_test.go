package plugin

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

func TestWhatIsInUseIsAwaitedOnlyForAsLongAsAnOrphanCouldHaveIt(t *testing.T) {
	for _, c := range []struct {
		err   error
		lasts time.Duration
		taken bool
	}{{errAddressInUse, orphanLife, true}, {journal.ErrLocked, time.Second, true}, {errAddressInUse, time.Minute, false}, {io.EOF, 1, false}} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			taken, err := OutlastOrphan(t.Context(), func() (bool, error) {
				if time.Since(start) < c.lasts {
					return false, c.err
				}
				return true, nil
			})
			if taken != c.taken || !taken && !errors.Is(err, c.err) {
				t.Errorf("%v for %s: taken %t, error %v", c.err, c.lasts, taken, err)
			}
		})
	}
}
