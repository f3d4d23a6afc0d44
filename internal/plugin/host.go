package plugin

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
)

const (
	parentCheckInterval = 250 * time.Millisecond
	// orphanGrace is how long the connector may take to tear down after Conduit has died.
	orphanGrace = time.Second
)

// watchHost notices what Conduit does not tell a plugin, until ctx ends.
func watchHost(ctx context.Context, source *sourcePlugin, destination *heldAcks) {
	// A log line to a dead Conduit must not end the process before its teardown.
	signal.Ignore(syscall.SIGPIPE)
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, os.Interrupt)
	defer signal.Stop(interrupted)

	ticker := time.NewTicker(parentCheckInterval)
	defer ticker.Stop()
	for parentIsAlive := watchParent(); parentIsAlive(); {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-interrupted:
			// Ctrl-C reaches the whole process group. It may be the only news of
			// a stop: Conduit sends none to a destination that has it blocked.
			destination.ledger.Stop()
		}
	}

	// An orphan would keep the addresses that its successor needs.
	time.AfterFunc(orphanGrace+parentCheckInterval, func() { os.Exit(1) })
	grace, cancel := context.WithTimeout(ctx, orphanGrace)
	_, _ = source.Teardown(grace, pconnector.SourceTeardownRequest{})
	_, _ = destination.Teardown(grace, pconnector.DestinationTeardownRequest{})
	cancel()
	os.Exit(1)
}
