package harness

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Worker is a source under the test host.
type Worker struct {
	*host.Source
	*Sink
	Log *kit.Log
}

// TryWorker starts a worker that ends with the test, or returns why it did not start.
func TryWorker(t testing.TB, s Settings, p Pipeline) (Worker, error) {
	w := Worker{Sink: cmp.Or(p.Sink, new(Sink)), Log: NewLog(t)}
	if first := p.Handle; first != nil {
		p.Handle = func(ctx context.Context, rec opencdc.Record) { first(ctx, rec); w.Add(ctx, rec) }
	} else {
		p.Handle = w.Add
	}
	var err error
	w.Source, err = host.StartSource(kit.Context(t), host.Config{Binary: cmp.Or(p.Binary, Binary()), ID: "worker", Settings: s, Log: w.Log}, p.Pipeline)
	if err == nil {
		t.Cleanup(w.Kill)
	}
	return w, err
}

// StartWorker is TryWorker for a worker that must start.
func StartWorker(t testing.TB, s Settings, p Pipeline) Worker {
	t.Helper()
	w, err := TryWorker(t, s, p)
	Check(t, err)
	return w
}

// Pipeline is what stands behind a worker. Its zero value acks at once.
type Pipeline struct {
	host.Pipeline
	Sink   *Sink  // If set, it is shared with other workers.
	Binary string // If set, it is the build of the plugin to run.
}

// Into returns p with a shared sink.
func (p Pipeline) Into(s *Sink) Pipeline {
	p.Sink = s
	return p
}

// AtRate returns p slowed to so many records a second.
func (p Pipeline) AtRate(perSecond int) Pipeline {
	var next time.Time
	p.Handle = func(ctx context.Context, _ opencdc.Record) {
		if idle := time.Now().Add(-20 * time.Millisecond); next.Before(idle) {
			next = idle
		}
		next = next.Add(time.Second / time.Duration(perSecond))
		select {
		case <-time.After(time.Until(next)):
		case <-ctx.Done():
		}
	}
	return p
}

// From returns p with the position at which it opens its source.
func (p Pipeline) From(position opencdc.Position) Pipeline {
	p.Position = position
	return p
}

var (
	// HoldAcks acks only what the test tells it to.
	HoldAcks = Pipeline{Pipeline: host.Pipeline{HoldAcks: true}}
	// LikeConduit gathers its acks for as long as Conduit does.
	LikeConduit = Pipeline{Pipeline: host.Pipeline{AckDelay: host.ConduitAckDelay}}
)
