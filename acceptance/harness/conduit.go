//go:build unix

package harness

import (
	"os"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
)

// NeedConduit skips a test where there is no Conduit, unless CONDUIT names one that should be there.
func NeedConduit(t testing.TB) {
	t.Helper()
	switch named := os.Getenv("CONDUIT"); {
	case conduit.Find() != "":
	case named != "":
		t.Fatalf("CONDUIT is %q, which is no program", named)
	default:
		t.Skip("no Conduit in CONDUIT or on PATH")
	}
}
