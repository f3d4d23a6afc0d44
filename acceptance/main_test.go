package acceptance

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
)

// binary is the plugin, with the race detector if the tests have it. shipped is
// built as users get it, for tests of memory and tests that start it very often.
var binary, shipped string

// hostEnv has the test binary act as a Conduit that a test can kill.
const hostEnv = "SP_TEST_HOST"

func TestMain(m *testing.M) {
	if url := os.Getenv(hostEnv); url != "" {
		cfg := host.Config{Binary: os.Args[1], Settings: settings{"urls": url}, ID: "orphan", Log: os.Stderr}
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

func build(dir string) error {
	shipped = filepath.Join(dir, "conduit-connector-sp")
	binary = shipped
	compile := func(cgo string, args ...string) error {
		cmd := exec.Command("go", slices.Concat([]string{"build"}, args, []string{"../cmd/connector"})...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED="+cgo), os.Stderr
		return cmd.Run()
	}
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		binary += "-race"
		if err := compile("1", "-race", "-o", binary); err != nil {
			return err
		}
	}
	if err := os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0"); err != nil {
		return err
	}
	return compile("0", "-trimpath", "-o", shipped)
}
