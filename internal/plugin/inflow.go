package plugin

import (
	"errors"
	"sync"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
)

// sdkStream is the run stream as the SDK sees it.
type sdkStream struct {
	pconnector.DestinationRunStream
	in *inflow
}

func (s sdkStream) Server() pconnector.DestinationRunStreamServer { return s.in }

// inflow passes Conduit's records to the SDK, and notes how they come.
type inflow struct {
	pconnector.DestinationRunStreamServer

	mu           sync.Mutex
	waitingSince time.Time // zero outside Recv
	unanswered   int
	overlapped   bool
}

func (in *inflow) Recv() (pconnector.DestinationRunRequest, error) {
	in.mu.Lock()
	in.waitingSince = time.Now()
	in.mu.Unlock()

	req, err := in.DestinationRunStreamServer.Recv()

	in.mu.Lock()
	defer in.mu.Unlock()
	if err == nil {
		in.waitingSince = time.Time{}
		in.overlapped = in.overlapped || in.unanswered > 0
		in.unanswered += len(req.Records)
	}
	return req, err
}

// Send drops the SDK's acks. The SDK nacks only when Write itself fails, and
// then the ledger may lack records, so the stream cannot go on.
func (*inflow) Send(resp pconnector.DestinationRunResponse) error {
	for _, ack := range resp.Acks {
		if ack.Error != "" {
			return errors.New(ack.Error)
		}
	}
	return nil
}

// answering is called before Conduit hears of n records.
func (in *inflow) answering(n int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.unanswered -= n
}

// idle returns how long the SDK has been waiting for records.
func (in *inflow) idle() time.Duration {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.waitingSince.IsZero() {
		return 0
	}
	return time.Since(in.waitingSince)
}

// overlaps reports whether Conduit has ever written ahead of our answers, which
// only its default engine does.
func (in *inflow) overlaps() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.overlapped
}
