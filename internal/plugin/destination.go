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

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin/codec"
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
// Write must not keep the slice of records or their maps of metadata, which the server reuses.
// Raw data that it keeps holds the whole request in memory.
//
// Once Conduit is in another state than [Running], it waits for every outcome. The
// destination must then not wait for ever on records that get nowhere.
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
	// Overlapped reports whether Conduit has ever written ahead of the outcomes,
	// which only its default engine does.
	Overlapped func() bool
}

// destinationPlugin holds back the SDK's acks, and sends Conduit the ledger's outcomes instead.
type destinationPlugin struct {
	pconnector.DestinationPlugin
	conduit *Conduit
	params  config.Parameters
	advice  func() string
	ledger  *ledger.Ledger
	in      inflow
	writing sync.WaitGroup // the SDK's half of Run
	ended   atomic.Bool    // Run has returned
}

func newDestinationPlugin(d Destination, cfg pconnector.PluginConfig, params config.Parameters, c *Conduit) *destinationPlugin {
	p := &destinationPlugin{DestinationPlugin: sdk.NewDestinationPlugin(d, cfg, params), conduit: c, params: params, advice: d.StopAdvice, ledger: ledger.New()}
	d.HandOver(Handover{Ledger: p.ledger, Overlapped: p.in.overlaps})
	return p
}

func (p *destinationPlugin) Configure(ctx context.Context, req pconnector.DestinationConfigureRequest) (resp pconnector.DestinationConfigureResponse, err error) {
	if ctx, err = normalize(ctx, req.Config, p.params); err != nil {
		return resp, err
	}
	// The SDK's batching must be off, since it keeps records whose memory the codec reuses. With held
	// acks it would only add delay anyway. Values that are wrong stay, to be reported.
	req.Config = req.Config.Sanitize()
	if size, err := strconv.Atoi(req.Config["sdk.batch.size"]); err == nil && size >= 0 {
		delete(req.Config, "sdk.batch.size")
	}
	if _, err := time.ParseDuration(req.Config["sdk.batch.delay"]); err == nil {
		delete(req.Config, "sdk.batch.delay")
	}
	return p.DestinationPlugin.Configure(ctx, req)
}

func (p *destinationPlugin) Open(ctx context.Context, req pconnector.DestinationOpenRequest) (pconnector.DestinationOpenResponse, error) {
	if err := p.conduit.checkRestart(ctx); err != nil {
		return pconnector.DestinationOpenResponse{}, err
	}
	resp, err := p.DestinationPlugin.Open(context.WithValue(ctx, conduitKey{}, p.conduit), req)
	if err != nil && p.conduit.State() == ShuttingDown {
		err = errors.Join(err, p.conduit.forbidRestart())
	}
	return resp, err
}

// Run returns as soon as either direction of the stream fails. Only that ends
// the stream, and with it the SDK's Recv, so Teardown waits for the SDK's half.
func (p *destinationPlugin) Run(ctx context.Context, stream pconnector.DestinationRunStream) error {
	ctx, end := context.WithCancelCause(ctx)
	defer p.ended.Store(true)
	in, server := &p.in, codec.Destination(ctx, stream.Server())
	in.DestinationRunStreamServer = server
	p.writing.Go(func() {
		err := p.DestinationPlugin.Run(ctx, sdkStream{stream, in})
		if err == nil {
			// Conduit has closed its half of the stream, and may still be listening.
			err = cmp.Or(p.ledger.WaitAtMost(ctx, 0), io.EOF)
		}
		end(err)
	})
	out := answers{stream: server, in: in, ledger: p.ledger, conduit: p.conduit, advice: p.advice}
	end(out.run(ctx))
	if err := context.Cause(ctx); err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return err
	}
	return nil
}

// Stop returns when every record has been acked or nacked, which the destination
// sees to within its drain timeout.
func (p *destinationPlugin) Stop(ctx context.Context, req pconnector.DestinationStopRequest) (pconnector.DestinationStopResponse, error) {
	p.conduit.NoteStop()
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
