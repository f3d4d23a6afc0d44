package acceptance

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// sink is the far end of pipelines. It keeps what they have handled.
type sink struct {
	mu      sync.Mutex
	changed cond.Cond
	records []opencdc.Record
	counts  map[string]int // by payload
}

func (s *sink) add(_ context.Context, rec opencdc.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = make(map[string]int)
	}
	s.records = append(s.records, rec)
	s.counts[payload(rec)]++
	s.changed.Broadcast()
}

func (s *sink) all() []opencdc.Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.records)
}

func (s *sink) awaitUntil(t testing.TB, ready func() bool) []opencdc.Record {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed.Wait(kit.Context(t), &s.mu, ready) != nil {
		t.Fatalf("only %d records arrived, %d of them different", len(s.records), len(s.counts))
	}
	return slices.Clone(s.records)
}

// await waits for n records, and awaitDistinct for n different payloads.
func (s *sink) await(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.records) >= n })
}

func (s *sink) awaitDistinct(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.counts) >= n })
}
