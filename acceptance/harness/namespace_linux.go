package harness

import (
	"crypto/rand"
	"os/exec"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// IP runs the ip command, which must succeed. Spaces separate the arguments.
func IP(t *testing.T, args string) {
	t.Helper()
	if out, err := exec.Command("ip", strings.Fields(args)...).CombinedOutput(); err != nil {
		t.Fatalf("ip %s: %v: %s", args, err, out)
	}
}

// NewNamespace returns the name of a network namespace that is deleted when the test ends.
func NewNamespace(t *testing.T) string {
	name := "sp-" + rand.Text()[:8]
	if exec.Command("ip", "netns", "add", name).Run() != nil {
		kit.Missing(t, "ip, or the right to make network namespaces")
	}
	t.Cleanup(func() { IP(t, "netns delete "+name) })
	return name
}
