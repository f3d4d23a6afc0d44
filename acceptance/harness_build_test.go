package acceptance

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
)

// Module is the path of this module.
const Module = "github.com/conduitconnectorsp/conduit-connector-sp"

var binary, shipped string

// Binary returns the path of the plugin, which has the race detector if the tests have it.
func Binary() string { return binary }

// Shipped returns the path of the plugin as users get it, for tests of memory
// and tests that start it very often.
func Shipped() string { return shipped }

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
