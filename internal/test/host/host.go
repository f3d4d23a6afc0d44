// Package host drives the connector's binary over Conduit's gRPC plugin
// protocol, for tests and for the demo. It is a driver, not a pipeline engine.
package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnector/client"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
)

// Config says which plugin to start, and how.
type Config struct {
	Binary   string
	ID       string
	Settings map[string]string
	// Log receives the plugin's log.
	Log io.Writer
}

// Process is a running plugin with a schema registry of its own.
type Process struct {
	// Registry is what the plugin knows as Conduit's schema registry.
	Registry *Registry
	// OS is the plugin's process.
	OS *os.Process

	client  *goplugin.Client
	stream  context.Context
	hangUp  context.CancelFunc
	running sync.WaitGroup
}

// start returns the client of one half of the plugin: "source" or "destination".
func start[Client any](p *Process, cfg Config, half string) (c Client, err error) {
	p.stream, p.hangUp = context.WithCancel(context.Background())
	if p.Registry, err = newRegistry(); err != nil {
		return c, err
	}
	p.client, err = client.New(logger{hclog.New(&hclog.LoggerOptions{Name: cfg.ID, Output: cfg.Log, Level: hclog.Info})}, cfg.Binary,
		client.WithEnvVar(pconnutils.EnvConduitConnectorToken, "test"),
		client.WithEnvVar(pconnector.EnvConduitConnectorID, cfg.ID),
		client.WithEnvVar(pconnutils.EnvConduitConnectorUtilitiesGRPCTarget, p.Registry.address))
	if err != nil {
		return c, err
	}
	rpc, err := p.client.Client()
	if err != nil {
		return c, err
	}
	if p.OS, err = os.FindProcess(p.client.ReattachConfig().Pid); err != nil {
		return c, err
	}
	dispensed, err := rpc.Dispense(half)
	c, ok := dispensed.(Client)
	if !ok {
		return c, errors.Join(fmt.Errorf("the plugin has no %s", half), err)
	}
	return c, nil
}

// Kill ends the plugin as kill -9 does. It may be called at any time, and again.
func (p *Process) Kill() {
	if p.OS != nil {
		_ = p.OS.Kill() // it may have ended already
	}
	p.end()
}

// end lets the plugin exit, and waits for the host's goroutines.
func (p *Process) end() {
	p.hangUp()
	if p.client != nil {
		p.client.Kill()
	}
	p.running.Wait()
	if p.Registry != nil {
		p.Registry.Close()
	}
}

// logger accepts the nil options that the plugin client passes, on which hclog's own panics.
type logger struct{ hclog.Logger }

func (l logger) StandardWriter(*hclog.StandardLoggerOptions) io.Writer {
	return l.Logger.StandardWriter(new(hclog.StandardLoggerOptions))
}
