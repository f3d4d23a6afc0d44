package plugin

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	maxAckBatch = 4096
	// lastAcksTime is how long a stop waits for Conduit to take the last acks.
	lastAcksTime = time.Second
)

// heldAcks lets a destination's Write return before its records are delivered.
//
// The SDK acks a record when Write returns. A receiving Conduit confirms about
// once a second, so waiting there would move one record a second. heldAcks
// holds back the SDK's acks, and sends Conduit the ledger's outcomes instead.
type heldAcks struct {
	pconnector.DestinationPlugin
	ledger *ledger.Ledger
}

func (p *heldAcks) Configure(ctx context.Context, req pconnector.DestinationConfigureRequest) (pconnector.DestinationConfigureResponse, error) {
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

func (p *heldAcks) Open(ctx context.Context, req pconnector.DestinationOpenRequest) (pconnector.DestinationOpenResponse, error) {
	return p.DestinationPlugin.Open(ledger.NewContext(ctx, p.ledger), req)
}

func (p *heldAcks) Run(ctx context.Context, stream pconnector.DestinationRunStream) error {
	ctx, stop := context.WithCancel(ctx)
	var releasing sync.WaitGroup
	defer releasing.Wait()
	defer stop()
	releasing.Go(func() {
		defer stop()
		send := func(row []ledger.Outcome) error { return stream.Server().Send(response(row)) }
		for ctx.Err() == nil && p.ledger.Release(ctx, maxAckBatch, send) == nil {
			continue
		}
	})
	if err := p.DestinationPlugin.Run(ctx, heldStream{stream}); err != nil {
		return err
	}
	// Conduit has closed its half of the stream, and may still be listening.
	return p.ledger.WaitAtMost(ctx, 0)
}

// Stop returns when every record has been acked or nacked, which the destination
// sees to within its drain timeout.
func (p *heldAcks) Stop(ctx context.Context, req pconnector.DestinationStopRequest) (pconnector.DestinationStopResponse, error) {
	p.ledger.Stop()
	resp, err := p.DestinationPlugin.Stop(ctx, req)
	if err == nil {
		err = p.ledger.WaitSettled(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, lastAcksTime)
	defer cancel()
	_ = p.ledger.WaitAtMost(ctx, 0) // a failed pipeline takes no more acks
	return resp, err
}

func response(row []ledger.Outcome) pconnector.DestinationRunResponse {
	acks := make([]pconnector.DestinationRunResponseAck, len(row))
	for i, outcome := range row {
		acks[i].Position = outcome.Position
		if outcome.Err != nil {
			acks[i].Error = spcore.Printable(outcome.Err.Error()) // invalid UTF-8 would break the stream
		}
	}
	return pconnector.DestinationRunResponse{Acks: acks}
}

// heldStream is the run stream as the SDK sees it.
type heldStream struct {
	pconnector.DestinationRunStream
}

func (s heldStream) Server() pconnector.DestinationRunStreamServer {
	return heldServer{s.DestinationRunStream.Server()}
}

type heldServer struct {
	pconnector.DestinationRunStreamServer
}

// Send drops the SDK's acks. The SDK nacks only when Write itself fails, and
// then the ledger may lack records, so the stream cannot go on.
func (heldServer) Send(resp pconnector.DestinationRunResponse) error {
	for _, ack := range resp.Acks {
		if ack.Error != "" {
			return errors.New(ack.Error)
		}
	}
	return nil
}
