package acceptance

import (
	"context"
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
)

// hostEnv has the test binary act as a Conduit that a test can kill.
const hostEnv = "SP_TEST_HOST"

func TestMain(m *testing.M) {
	if url := os.Getenv(hostEnv); url != "" {
		cfg := host.Config{Binary: os.Args[1], Settings: Settings{"urls": url}, ID: "orphan", Log: os.Stderr}
		source, err := host.StartSource(context.Background(), cfg, host.Pipeline{})
		fmt.Println(source.OS.Pid, err)
		select {}
	}
	dir, err := os.MkdirTemp("", "sp-acceptance")
	if err == nil {
		err = build(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	// The SDK's schema package starts this goroutine when it is loaded.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/twmb/go-cache/cache.New[...].func1"), goleak.Cleanup(func(status int) {
		_ = os.RemoveAll(dir)
		os.Exit(status)
	}))
}
