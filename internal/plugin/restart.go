package plugin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// The default engine restarts a pipeline that fails while Conduit shuts down, never
// stops it again, and waits for it for ever. The restarted plugin must therefore refuse
// to open. It cannot see the shutdown itself, because it has never reached the utilities
// server, so the plugin that fails the pipeline leaves it a note: an empty file.
const notePrefix = "conduit-connector-sp-shutdown-"

var errShuttingDown = errors.New("not opening, because Conduit is shutting down")

func (c *Conduit) notePath() string {
	target := sha256.Sum256([]byte(c.utilities.Target()))
	return filepath.Join(os.TempDir(), fmt.Sprintf("%s%d-%x", notePrefix, os.Getppid(), target[:8]))
}

// forbidRestart must be called before the plugin fails its pipeline during a shutdown.
func (c *Conduit) forbidRestart() error {
	note, err := os.OpenFile(c.notePath(), os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		return note.Close()
	} else if errors.Is(err, os.ErrExist) {
		return nil
	}
	return err
}

// checkRestart fails in a pipeline that was restarted after forbidRestart. No plugin
// outlives its Conduit for long enough to clean up, so this also removes old notes.
func (c *Conduit) checkRestart(ctx context.Context) error {
	notes, _ := filepath.Glob(filepath.Join(os.TempDir(), notePrefix+"*"))
	for _, note := range notes {
		var pid int
		if _, err := fmt.Sscanf(filepath.Base(note), notePrefix+"%d-", &pid); err == nil && hasEnded(pid) {
			_ = os.Remove(note) // it may be another user's
		}
	}
	if _, err := os.Lstat(c.notePath()); err == nil && c.awaitReach(ctx, func(r reach) bool { return r != untried }) != reached {
		return errShuttingDown
	}
	_ = os.Remove(c.notePath()) // if there is one, what was taken for a shutdown has passed
	return nil
}

func hasEnded(pid int) bool {
	process, err := os.FindProcess(pid)
	if err != nil {
		return true
	}
	defer func() { _ = process.Release() }()
	return errors.Is(process.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

// ExitsOnFailure reports whether Conduit ends when a pipeline fails, so that its supervisor can restart it.
// That is known from its environment, and on Linux from its flags, but not from its configuration file.
var ExitsOnFailure = sync.OnceValue(func() bool {
	const flag = "--pipelines.exit-on-degraded"
	exits, _ := strconv.ParseBool(os.Getenv("CONDUIT_PIPELINES_EXIT_ON_DEGRADED"))
	parent, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", os.Getppid()))
	args := append(strings.Split(string(parent), "\x00"), os.Args...) // a builtin runs in Conduit itself
	return exits || slices.Contains(args, flag) || slices.Contains(args, flag+"=true")
})
