package plugin

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// State is what Conduit is doing, as far as a connector can tell. Conduit announces
// only one of these, so each other says what it is inferred from, and why.
// If several hold, the last in this list counts.
type State int

const (
	// Running is the state until one of the others is seen. A source's Teardown in this state
	// is taken to mean that the pipeline has failed, because Conduit tells a source
	// nothing of a failure. The v2 engine's stop through the API looks the same.
	Running State = iota
	// ShuttingDown is inferred from the loss of Conduit's utilities server, which it
	// closes first of all. Conduit stops a destination only after it has acked every
	// record, so one that cannot deliver would otherwise never hear of a shutdown.
	// If the server is reached again, the loss was a passing fault and this state ends.
	ShuttingDown
	// Stopping means that Conduit has called Stop, which only its default engine does.
	// It then finishes every record that a source has given it. A destination infers
	// this state from its Teardown too, since a builtin and the v2 engine give no other sign.
	Stopping
	// Gone is inferred from the death of the parent process, since a Conduit that is
	// killed leaves its plugins running.
	Gone
)

// noticeTime is how long watchUtilities may take to see that the server has gone.
const noticeTime = time.Second

// reach says whether Conduit's utilities server answers.
type reach int

const (
	untried reach = iota
	// neverReached is no sign of a shutdown, since a host may simply have no such server.
	neverReached
	reached
	lost
)

// Conduit follows the state of the Conduit that runs a connector. It is safe for concurrent use.
type Conduit struct {
	utilities *grpc.ClientConn // nil in a builtin, which learns only of a stop

	mu            sync.Mutex
	changed       cond.Cond
	reach         reach
	stopped, gone bool
}

type conduitKey struct{}

// ConduitOf returns the Conduit that is calling a connector's Open with ctx.
func ConduitOf(ctx context.Context) *Conduit {
	if c, ok := ctx.Value(conduitKey{}).(*Conduit); ok {
		return c
	}
	return new(Conduit)
}

// Standalone reports whether the connector is a process of its own, so that its records cross gRPC.
func (c *Conduit) Standalone() bool { return c.utilities != nil }

// State returns the present state.
func (c *Conduit) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.gone:
		return Gone
	case c.stopped:
		return Stopping
	case c.reach == lost:
		return ShuttingDown
	}
	return Running
}

// Ending reports whether the state is any but Running.
func (c *Conduit) Ending() bool { return c.State() != Running }

// AwaitEnding is Ending that gives a shutdown a moment to show. The v2 engine can tear a source down within milliseconds of one.
func (c *Conduit) AwaitEnding(ctx context.Context) bool {
	if c.Standalone() && !c.Ending() {
		ctx, cancel := context.WithTimeout(ctx, noticeTime/4)
		defer cancel()
		c.awaitReach(ctx, func(r reach) bool { return r != reached })
	}
	return c.Ending()
}

// NoteStop sets the state to Stopping. The plugin server calls it for each Stop. A
// builtin is not told of that call, and has to infer it.
func (c *Conduit) NoteStop() { c.update(func() { c.stopped = true }) }

func (c *Conduit) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	c.changed.Broadcast()
}

// awaitReach waits until want accepts the server's reach or ctx ends, and returns that.
func (c *Conduit) awaitReach(ctx context.Context, want func(reach) bool) reach {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.changed.Wait(ctx, &c.mu, func() bool { return want(c.reach) })
	return c.reach
}

// watchUtilities stays connected to the utilities server until ctx ends.
func (c *Conduit) watchUtilities(ctx context.Context) {
	for failure := neverReached; ; {
		state := c.utilities.GetState()
		switch state {
		case connectivity.Idle:
			c.utilities.Connect()
		case connectivity.Ready:
			failure = lost
			c.update(func() { c.reach = reached })
		case connectivity.TransientFailure:
			c.update(func() { c.reach = failure })
		}
		if !c.utilities.WaitForStateChange(ctx, state) {
			return
		}
	}
}

// explainsFailedCall reports whether a call to the utilities server has just failed because of a shutdown.
func (c *Conduit) explainsFailedCall(ctx context.Context) bool {
	if !c.Standalone() || c.utilities.GetState() == connectivity.Ready {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, noticeTime)
	defer cancel()
	return c.awaitReach(ctx, func(r reach) bool { return r != reached }) == lost
}
