package plugin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
)

// noticeTime is how long watch may take to see a shutdown.
const noticeTime = time.Second

var errShuttingDown = errors.New("not opening, because Conduit is shutting down")

// host is what the plugin can tell of the Conduit that started it.
//
// Conduit stops a destination only after it has acked every record, so one that
// cannot deliver would never hear of a shutdown. But Conduit closes its
// utilities server first of all, and that we can see.
type host struct {
	utilities *grpc.ClientConn
	seen      atomic.Bool // the utilities server has been up
	// shuttingDown is closed when Conduit begins to shut down.
	shuttingDown chan struct{}
}

func newHost(utilities *grpc.ClientConn) *host {
	return &host{utilities: utilities, shuttingDown: make(chan struct{})}
}

// watch returns when Conduit begins to shut down, or ctx ends.
func (h *host) watch(ctx context.Context) {
	h.seen.Store(h.await(ctx, connectivity.Ready) == connectivity.Ready)
	if h.seen.Load() && h.await(ctx, connectivity.TransientFailure) == connectivity.TransientFailure {
		close(h.shuttingDown)
	}
}

type shutdownKey struct{}

// UntilShutdown returns, in Open, a context that also ends when Conduit begins to shut down.
func UntilShutdown(ctx context.Context) context.Context {
	if until, ok := ctx.Value(shutdownKey{}).(context.Context); ok {
		return until
	}
	return ctx
}

// forOpen returns the context for a connector's Open, and the function to call after that.
func forOpen(ctx context.Context, shuttingDown <-chan struct{}) (context.Context, func()) {
	until, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		defer cancel()
		select {
		case <-shuttingDown:
		case <-until.Done():
		}
	})
	return context.WithValue(ctx, shutdownKey{}, until), func() { cancel(); watching.Wait() }
}

// await keeps connecting until the connection is in one of states, or ctx ends.
func (h *host) await(ctx context.Context, states ...connectivity.State) connectivity.State {
	for {
		state := h.utilities.GetState()
		if state == connectivity.Idle {
			h.utilities.Connect()
		}
		if slices.Contains(states, state) || !h.utilities.WaitForStateChange(ctx, state) {
			return state
		}
	}
}

// wentAway reports whether a shutdown explains a call to Conduit that has just failed.
func (h *host) wentAway(ctx context.Context) bool {
	if !h.seen.Load() || h.utilities.GetState() == connectivity.Ready {
		return false
	}
	select {
	case <-h.shuttingDown:
		return true
	case <-time.After(noticeTime):
	case <-ctx.Done():
	}
	return false
}

// notePath names an empty file that tells this Conduit's later plugins of its
// shutdown. They cannot see that for themselves: a server that was never there
// may just be a host that has none.
func (h *host) notePath() string {
	target := sha256.Sum256([]byte(h.utilities.Target()))
	return filepath.Join(os.TempDir(), fmt.Sprintf("conduit-connector-sp-shutdown-%d-%x", os.Getppid(), target[:8]))
}

// forbidRestart comes before the plugin fails its pipeline during a shutdown.
// Conduit restarts such a pipeline, never stops it again, and waits for it.
func (h *host) forbidRestart() error {
	note, err := os.OpenFile(h.notePath(), os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		return note.Close()
	} else if errors.Is(err, os.ErrExist) {
		return nil
	}
	return err
}

// checkRestart fails in a pipeline that was restarted after forbidRestart.
func (h *host) checkRestart(ctx context.Context) error {
	if _, err := os.Lstat(h.notePath()); err == nil &&
		h.await(ctx, connectivity.Ready, connectivity.TransientFailure) == connectivity.TransientFailure {
		return errShuttingDown
	}
	return nil
}
