package harness

import (
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// NewLog returns a log that fails the test if it tells of a panic or a data race.
func NewLog(t testing.TB) *kit.Log {
	log := kit.NewLog(t)
	t.Cleanup(func() {
		if log.Count("DATA RACE")+log.Count("panic") > 0 {
			t.Error("the plugin crashed")
		}
	})
	return log
}
