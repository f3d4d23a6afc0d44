package plugin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// lastAcksTime is how long a stop waits for Conduit to take the last acks.
const lastAcksTime = time.Second

// ErrStopped is wrapped by the outcome of a record that has no fault, and that a
// stop left undelivered. Such a record is nacked only if there is no other way.
var ErrStopped = errors.New("the destination stopped before the record was delivered")

// ErrBroken is wrapped by the outcome of a record when the destination can take
// no more. That ends the stream, where nacks would dead-letter all that follows.
var ErrBroken = errors.New("the destination has failed")

// Destination is a destination whose Write may return before its records are delivered.
//
// The SDK acks a record when Write returns. A receiving Conduit confirms about
// once a second, so waiting there would move one record a second.
type Destination interface {
	sdk.Destination
	// HandOver is called once, before Open. From then on Write enters each of its
	// records in the ledger, and an error from Write ends the stream.
	HandOver(Handover)
	// StopAdvice says how the user can keep a stop from leaving records undelivered.
	StopAdvice() string
}

// Handover is what the plugin server gives a [Destination].
type Handover struct {
	// Ledger holds the outcomes that the server sends to Conduit.
	Ledger *ledger.Ledger
	// ShuttingDown is closed when Conduit begins to shut down, and Stopped when
	// it stops the destination. After either it waits for every outcome, so the
	// destination must not wait for ever on records that get nowhere.
	ShuttingDown, Stopped <-chan struct{}
	// Overlapped reports whether Conduit has ever written ahead of the outcomes,
	// which only its default engine does.
	Overlapped func() bool
}

// destinationPlugin holds back the SDK's acks, and sends Conduit the ledger's outcomes instead.
type destinationPlugin struct {
	pconnector.DestinationPlugin
	host     *host
	advice   func() string
	ledger   *ledger.Ledger
	in       inflow
	stopped  chan struct{}
	stopOnce sync.Once
	writing  sync.WaitGroup // the SDK's half of Run
	ended    atomic.Bool    // Run has returned
}

func newDestinationPlugin(d sdk.Destination, cfg pconnector.PluginConfig, params config.Parameters, h *host) pconnector.DestinationPlugin {
	adapter := sdk.NewDestinationPlugin(d, cfg, params)
	holder, ok := d.(Destination)
	if !ok {
		return adapter
	}
	p := &destinationPlugin{DestinationPlugin: adapter, host: h, advice: holder.StopAdvice, ledger: ledger.New(), stopped: make(chan struct{})}
	holder.HandOver(Handover{Ledger: p.ledger, ShuttingDown: h.shuttingDown, Stopped: p.stopped, Overlapped: p.in.overlaps})
	return p
}

func (p *destinationPlugin) Configure(ctx context.Context, req pconnector.DestinationConfigureRequest) (pconnector.DestinationConfigureResponse, error) {
	// With held acks the SDK's batching only adds delay, and it can hang a stop
	// for a minute. Values that are wrong stay, to be reported.
	if size, err := strconv.Atoi(req.Config["sdk.batch.size"]); err == nil && size >= 0 {
		delete(req.Config, "sdk.batch.size")
	}
	if _, err := time.ParseDuration(req.Config["sdk.batch.delay"]); err == nil {
		delete(req.Config, "sdk.batch.delay")
	}
	return p.DestinationPlugin.Configure(settings.WithGiven(ctx, req.Config), req)
}

func (p *destinationPlugin) Open(ctx context.Context, req pconnector.DestinationOpenRequest) (pconnector.DestinationOpenResponse, error) {
	if err := p.host.checkRestart(ctx); err != nil {
		return pconnector.DestinationOpenResponse{}, err
	}
	ctx, opened := forOpen(ctx, p.host.shuttingDown)
	defer opened()
	resp, err := p.DestinationPlugin.Open(ctx, req)
	if err != nil && cond.Closed(p.host.shuttingDown) {
		err = errors.Join(err, p.host.forbidRestart())
	}
	return resp, err
}

// Run returns as soon as either direction of the stream fails. Only that ends
// the stream, and with it the SDK's Recv, so Teardown waits for the SDK's half.
func (p *destinationPlugin) Run(ctx context.Context, stream pconnector.DestinationRunStream) error {
	ctx, end := context.WithCancelCause(ctx)
	defer p.ended.Store(true)
	in := &p.in
	in.DestinationRunStreamServer = stream.Server()
	p.writing.Go(func() {
		err := p.DestinationPlugin.Run(ctx, sdkStream{stream, in})
		if err == nil {
			// Conduit has closed its half of the stream, and may still be listening.
			err = cmp.Or(p.ledger.WaitAtMost(ctx, 0), io.EOF)
		}
		end(err)
	})
	out := answers{stream: stream.Server(), in: in, ledger: p.ledger, host: p.host, stopped: p.stopped, advice: p.advice}
	end(out.run(ctx))
	if err := context.Cause(ctx); err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return err
	}
	return nil
}

// Stop returns when every record has been acked or nacked, which the destination
// sees to within its drain timeout.
func (p *destinationPlugin) Stop(ctx context.Context, req pconnector.DestinationStopRequest) (pconnector.DestinationStopResponse, error) {
	p.stopOnce.Do(func() { close(p.stopped) })
	resp, err := p.DestinationPlugin.Stop(ctx, req)
	if err == nil {
		err = p.ledger.WaitSettled(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, lastAcksTime)
	defer cancel()
	_ = p.ledger.WaitAtMost(ctx, 0) // a failed pipeline takes no more acks
	return resp, err
}

func (p *destinationPlugin) Teardown(ctx context.Context, req pconnector.DestinationTeardownRequest) (pconnector.DestinationTeardownResponse, error) {
	resp, err := p.DestinationPlugin.Teardown(ctx, req)
	if p.ended.Load() {
		p.writing.Wait()
	}
	return resp, err
}
