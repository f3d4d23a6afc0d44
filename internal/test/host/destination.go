package host

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	clientv2 "github.com/conduitio/conduit-connector-protocol/pconnector/v2/client"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// Ack is a destination's answer for one record. A nack has an Error.
type Ack = pconnector.DestinationRunResponseAck

// Destination is a running destination plugin.
type Destination struct {
	Process
	plugin *clientv2.DestinationPluginClient
	client pconnector.DestinationRunStreamClient

	mu      sync.Mutex
	changed cond.Cond
	last    opencdc.Position
	written int
	acks    []Ack
	err     error // what ended the stream
}

// StartDestination configures, opens and runs a destination.
func StartDestination(ctx context.Context, cfg Config) (_ *Destination, err error) {
	d := new(Destination)
	defer func() {
		if err != nil {
			d.Kill()
		}
	}()
	if d.plugin, err = start[*clientv2.DestinationPluginClient](&d.Process, cfg, "destination"); err != nil {
		return nil, err
	}
	if _, err := d.plugin.Configure(ctx, pconnector.DestinationConfigureRequest{Config: cfg.Settings}); err != nil {
		return nil, err
	}
	if _, err := d.plugin.Open(ctx, pconnector.DestinationOpenRequest{}); err != nil {
		return nil, err
	}
	stream := d.plugin.NewStream()
	if err := d.plugin.Run(d.stream, stream); err != nil {
		return nil, err
	}
	d.client = stream.Client()
	d.running.Go(func() {
		for err := error(nil); err == nil; {
			var resp pconnector.DestinationRunResponse
			resp, err = d.client.Recv()
			d.mu.Lock()
			d.acks, d.err = append(d.acks, resp.Acks...), err
			d.changed.Broadcast()
			d.mu.Unlock()
		}
	})
	return d, nil
}

// Write sends each record in a message of its own, as Conduit's default engine
// does. It blocks when the plugin does. One goroutine at a time may call it.
func (d *Destination) Write(records ...opencdc.Record) error {
	for i := range records {
		if err := d.WriteBatch(records[i : i+1]); err != nil {
			return err
		}
	}
	return nil
}

// WriteBatch is Write with all records in one message, as the v2 engine sends them.
func (d *Destination) WriteBatch(records []opencdc.Record) error {
	d.mu.Lock()
	d.last = records[len(records)-1].Position
	d.written += len(records)
	d.mu.Unlock()
	return d.client.Send(pconnector.DestinationRunRequest{Records: records})
}

// Acks waits until there are at least n acks and nacks, and returns all so far.
func (d *Destination) Acks(ctx context.Context, n int) ([]Ack, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	err := d.changed.Wait(ctx, &d.mu, func() bool { return len(d.acks) >= n || d.err != nil })
	if len(d.acks) < n {
		err = errors.Join(err, d.err)
	}
	return slices.Clip(d.acks), err
}

// Stop stops the pipeline gracefully, which includes waiting for every answer.
func (d *Destination) Stop(ctx context.Context) error {
	defer d.end()
	d.mu.Lock()
	last, written := d.last, d.written
	d.mu.Unlock()
	_, stopErr := d.plugin.Stop(ctx, pconnector.DestinationStopRequest{LastPosition: last})
	_, ackErr := d.Acks(ctx, written)
	d.hangUp()
	_, err := d.plugin.Teardown(ctx, pconnector.DestinationTeardownRequest{})
	return errors.Join(stopErr, ackErr, err)
}
