package harness

import (
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"
)

// Main builds the plugin, runs the tests, checks that they leave no goroutine
// behind, and exits. Each folder's TestMain calls it.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "sp-acceptance")
	exit := func(status int) {
		_ = os.RemoveAll(dir)
		os.Exit(status)
	}
	if err == nil {
		err = build(dir)
	}
	if err == nil {
		err = os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		exit(1)
	}
	// The SDK's schema package starts this goroutine when it is loaded.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/twmb/go-cache/cache.New[...].func1"), goleak.Cleanup(exit))
}
