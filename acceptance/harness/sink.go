package harness

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Sink is the far end of pipelines. It keeps what they have handled.
type Sink struct {
	mu      sync.Mutex
	changed cond.Cond
	records []opencdc.Record
	counts  map[string]int // by payload
}

// Add keeps a record. It can serve as a pipeline's Handle.
func (s *Sink) Add(_ context.Context, rec opencdc.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = make(map[string]int)
	}
	s.records = append(s.records, rec)
	s.counts[Payload(rec)]++
	s.changed.Broadcast()
}

// All returns the records so far.
func (s *Sink) All() []opencdc.Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.records)
}

func (s *Sink) awaitUntil(t testing.TB, ready func() bool) []opencdc.Record {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed.Wait(kit.Context(t), &s.mu, ready) != nil {
		t.Fatalf("only %d records arrived, %d of them different", len(s.records), len(s.counts))
	}
	return slices.Clone(s.records)
}

// Await waits for n records, and returns all so far.
func (s *Sink) Await(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.records) >= n })
}

// AwaitDistinct waits for n different payloads, and returns all records so far.
func (s *Sink) AwaitDistinct(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.counts) >= n })
}

// AwaitPayload waits for a record with that payload, and returns all so far.
func (s *Sink) AwaitPayload(t testing.TB, payload string) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return s.counts[payload] > 0 })
}

// Distinct returns the number of different payloads so far.
func (s *Sink) Distinct() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.counts)
}
