package acceptance

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// worker is a source under the test host.
type worker struct {
	*host.Source
	*sink
	log *kit.Log
}

func tryWorker(t testing.TB, s settings, p pipeline) (worker, error) {
	w := worker{sink: cmp.Or(p.sink, new(sink)), log: newLog(t)}
	if first := p.Handle; first != nil {
		p.Handle = func(ctx context.Context, rec opencdc.Record) { first(ctx, rec); w.add(ctx, rec) }
	} else {
		p.Handle = w.add
	}
	var err error
	w.Source, err = host.StartSource(kit.Context(t), host.Config{Binary: cmp.Or(p.binary, binary), ID: "worker", Settings: s, Log: w.log}, p.Pipeline)
	if err == nil {
		t.Cleanup(w.Kill)
	}
	return w, err
}

func startWorker(t testing.TB, s settings, p pipeline) worker {
	t.Helper()
	w, err := tryWorker(t, s, p)
	check(t, err)
	return w
}

// pipeline is what stands behind a worker. Its zero value acks at once.
type pipeline struct {
	host.Pipeline
	sink   *sink // shared with others, if set
	binary string
}

// into returns p with a shared sink.
func (p pipeline) into(s *sink) pipeline {
	p.sink = s
	return p
}

// atRate returns p slowed to so many records a second.
func (p pipeline) atRate(perSecond int) pipeline {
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

func (p pipeline) from(position opencdc.Position) pipeline {
	p.Position = position
	return p
}

var (
	holdAcks    = pipeline{Pipeline: host.Pipeline{HoldAcks: true}}
	likeConduit = pipeline{Pipeline: host.Pipeline{AckDelay: host.ConduitAckDelay}}
)
