package host

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	clientv2 "github.com/conduitio/conduit-connector-protocol/pconnector/v2/client"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// ConduitAckDelay is how long Conduit gathers a source's acks.
const ConduitAckDelay = time.Second

// Pipeline is what stands behind a source.
type Pipeline struct {
	// Position is the stored position to open with.
	Position opencdc.Position
	// Handle is called for each record, in order, and may take its time.
	Handle func(context.Context, opencdc.Record)
	// AckDelay is the time from a handled record to the next round of acks.
	AckDelay time.Duration
	// HoldAcks leaves all acks to Source.Ack.
	HoldAcks bool
}

// Source is a running source plugin.
type Source struct {
	Process
	plugin *clientv2.SourcePluginClient

	sendMu sync.Mutex
	client pconnector.SourceRunStreamClient

	mu      sync.Mutex
	changed cond.Cond
	handled opencdc.Position   // the last record
	due     []opencdc.Position // handled and not acked
	stored  opencdc.Position
	err     error // what ended the stream
}

// StartSource configures, opens and runs a source.
func StartSource(ctx context.Context, cfg Config, pipeline Pipeline) (_ *Source, err error) {
	s := &Source{stored: pipeline.Position}
	defer func() {
		if err != nil {
			s.Kill()
		}
	}()
	if s.plugin, err = start[*clientv2.SourcePluginClient](&s.Process, cfg, "source"); err != nil {
		return nil, err
	}
	if _, err := s.plugin.Configure(ctx, pconnector.SourceConfigureRequest{Config: cfg.Settings}); err != nil {
		return nil, err
	}
	if _, err := s.plugin.Open(ctx, pconnector.SourceOpenRequest{Position: pipeline.Position}); err != nil {
		return nil, err
	}
	stream := s.plugin.NewStream()
	if err := s.plugin.Run(s.stream, stream); err != nil {
		return nil, err
	}
	s.client = stream.Client()
	s.running.Go(func() { s.read(pipeline) })
	s.running.Go(func() { s.ackInRounds(pipeline.AckDelay) })
	return s, nil
}

func (s *Source) read(pipeline Pipeline) {
	for {
		resp, err := s.client.Recv()
		for _, rec := range resp.Records {
			if pipeline.Handle(s.stream, rec); s.stream.Err() != nil {
				return
			}
			s.update(func() {
				if s.handled = rec.Position; !pipeline.HoldAcks {
					s.due = append(s.due, rec.Position)
				}
			})
		}
		if err != nil {
			s.update(func() { s.err = err })
			return
		}
	}
}

func (s *Source) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.changed.Broadcast()
}

func (s *Source) await(ctx context.Context, ready func() bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed.Wait(ctx, &s.mu, ready)
}

func (s *Source) ackInRounds(delay time.Duration) {
	for s.await(s.stream, func() bool { return len(s.due) > 0 }) == nil {
		select {
		case <-time.After(delay):
			_ = s.ackDue() // a broken stream shows in read
		case <-s.stream.Done():
			return
		}
	}
}

func (s *Source) ackDue() error {
	var due []opencdc.Position
	s.update(func() { due, s.due = s.due, nil })
	return s.Ack(due...)
}

// Ack stores the last of the positions and then acks them, as Conduit does.
func (s *Source) Ack(positions ...opencdc.Position) error {
	if len(positions) == 0 {
		return nil
	}
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	s.update(func() { s.stored = positions[len(positions)-1] })
	return s.client.Send(pconnector.SourceRunRequest{AckPositions: positions})
}

// Position returns the position with which Conduit would open the source next.
func (s *Source) Position() opencdc.Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stored
}

// Err returns what ended the stream, or nil while it runs.
func (s *Source) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Stop stops the pipeline gracefully: every record that was read is handled and
// acked. As in Conduit, the last acks may not reach the plugin.
func (s *Source) Stop(ctx context.Context) error {
	resp, err := s.plugin.Stop(ctx, pconnector.SourceStopRequest{})
	if err == nil {
		err = s.await(ctx, func() bool { return s.err != nil || bytes.Equal(s.handled, resp.LastPosition) })
	}
	return errors.Join(err, s.Err(), s.ackDue(), s.Fail(ctx))
}

// StopReading is the first step of a stop, and leaves the plugin running.
func (s *Source) StopReading(ctx context.Context) error {
	_, err := s.plugin.Stop(ctx, pconnector.SourceStopRequest{})
	return err
}

// Fail tears the source down as a failed pipeline does, with no further ack.
func (s *Source) Fail(ctx context.Context) error {
	defer s.end()
	s.hangUp()
	_, err := s.plugin.Teardown(ctx, pconnector.SourceTeardownRequest{})
	return err
}
