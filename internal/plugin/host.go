package plugin

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
)

const (
	parentCheckInterval = 250 * time.Millisecond
	// orphanGrace is how long the connector may take to tear down after Conduit has died.
	orphanGrace = time.Second
)

// conduitStops returns true when Conduit begins to shut down, and false if ctx ends first.
//
// Conduit stops a destination only after it has acked every record, so one that
// cannot deliver would never hear of it. But Conduit closes its utilities server
// first of all, and that we can see.
func conduitStops(ctx context.Context, utilities *grpc.ClientConn) bool {
	for wasUp := false; ; {
		state := utilities.GetState()
		switch {
		case state == connectivity.Ready:
			wasUp = true
		case state == connectivity.Idle:
			utilities.Connect()
		case state == connectivity.TransientFailure && wasUp:
			return true
		}
		if !utilities.WaitForStateChange(ctx, state) {
			return false
		}
	}
}

// watchParent ends the process if Conduit dies before ctx ends. An orphan would
// keep the addresses that its successor needs.
func watchParent(ctx context.Context, source *sourcePlugin, destination *heldAcks) {
	// A log line to a dead Conduit must not end the process before its teardown.
	signal.Ignore(syscall.SIGPIPE)
	for alive, tick := parentCheck(), time.Tick(parentCheckInterval); alive(); {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
	time.AfterFunc(orphanGrace+parentCheckInterval, func() { os.Exit(1) })
	grace, cancel := context.WithTimeout(ctx, orphanGrace)
	_, _ = source.Teardown(grace, pconnector.SourceTeardownRequest{})
	_, _ = destination.Teardown(grace, pconnector.DestinationTeardownRequest{})
	cancel()
	os.Exit(1)
}
