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

// watchParent ends the process if Conduit dies before ctx ends. An orphan would
// keep the addresses that its successor needs.
func (c *Conduit) watchParent(ctx context.Context, source pconnector.SourcePlugin, destination pconnector.DestinationPlugin) {
	// A log line to a dead Conduit must not end the process before its teardown.
	signal.Ignore(syscall.SIGPIPE)
	for alive, tick := parentCheck(), time.Tick(parentCheckInterval); alive(); {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
	c.update(func() { c.gone = true })
	time.AfterFunc(orphanGrace+parentCheckInterval, func() { os.Exit(1) })
	grace, cancel := context.WithTimeout(ctx, orphanGrace)
	_, _ = source.Teardown(grace, pconnector.SourceTeardownRequest{})
	_, _ = destination.Teardown(grace, pconnector.DestinationTeardownRequest{})
	cancel()
	os.Exit(1)
}
