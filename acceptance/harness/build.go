package harness

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"github.com/gofrs/flock"

	// These make the tests depend on all that the plugin is built from.
	_ "github.com/conduitconnectorsp/conduit-connector-sp"
	_ "github.com/conduitconnectorsp/conduit-connector-sp/internal/cli"
)

// Module is the path of this module.
const Module = "github.com/conduitconnectorsp/conduit-connector-sp"

const mainPackage = Module + "/cmd/connector"

var (
	binary, shipped string
	// sources are the directories of the plugin's packages in this module. The main package is last.
	sources []string
)

// Binary returns the path of the plugin, which has the race detector if the tests have it.
func Binary() string {
	dependOnSources()
	return binary
}

// Shipped returns the path of the plugin as users get it, for tests of memory
// and tests that start it very often.
func Shipped() string {
	dependOnSources()
	return shipped
}

// dependOnSources has Go's test cache drop a result when a source of the plugin
// changes. Imports alone do not, because a main package cannot be imported and
// the linker leaves out code that no test calls. The cache notes what is read
// only while tests run, so Main cannot do this.
var dependOnSources = sync.OnceFunc(func() {
	for _, dir := range sources {
		_, _ = os.ReadDir(dir)
	}
})

// build puts the plugin into dir. All test processes of a checkout take turns
// to build to the same place, so only the first finds anything to do.
func build(dir string) error {
	list := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", mainPackage)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return fmt.Errorf("listing the plugin's packages: %w", err)
	}
	sources = strings.Split(strings.TrimSpace(string(out)), "\n")

	shared, err := sharedDir(sources[len(sources)-1])
	if err != nil {
		return err
	}
	lock := flock.New(filepath.Join(shared, "lock"))
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("waiting for a turn to build: %w", err)
	}
	defer lock.Close()

	shipped = filepath.Join(dir, "conduit-connector-sp")
	binary = shipped
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		binary += "-race"
		if err := compile(shared, binary, "1", "-race"); err != nil {
			return err
		}
	}
	return compile(shared, shipped, "0", "-trimpath")
}

// sharedDir returns a directory outside the tree that belongs to the checkout with that path in it.
func sharedDir(path string) (string, error) {
	name := fmt.Sprintf("%.8x", sha256.Sum256([]byte(path)))
	if cache, err := os.UserCacheDir(); err == nil {
		if dir := filepath.Join(cache, "sp-acceptance", name); os.MkdirAll(dir, 0o700) == nil {
			return dir, nil
		}
	}
	dir := filepath.Join(os.TempDir(), "sp-acceptance-"+name)
	return dir, os.MkdirAll(dir, 0o700)
}

// compile brings the build in shared up to date, and links or copies it to own.
// A later build replaces the shared file, which leaves this process's as it is.
func compile(shared, own, cgo, flag string) error {
	built := filepath.Join(shared, filepath.Base(own))
	cmd := exec.Command("go", "build", flag, "-o", built, mainPackage)
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED="+cgo), os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("building the plugin: %w", err)
	}
	if os.Link(built, own) == nil {
		return nil
	}
	program, err := os.ReadFile(built)
	if err != nil {
		return err
	}
	return os.WriteFile(own, program, 0o700)
}
