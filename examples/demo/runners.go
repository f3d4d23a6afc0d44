package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
)

func inConduit(plugin string) runner {
	return func(_ context.Context, pipeline, dir string, log *os.File) (node, error) {
		return conduit.Start(conduit.Config{Dir: dir, Pipeline: pipeline, Plugins: []string{plugin}, Log: log})
	}
}

// inTestHost runs the pipeline's sp connector, and stands in for its file connector.
func inTestHost(plugin string) runner {
	return func(ctx context.Context, pipeline, dir string, log *os.File) (node, error) {
		c, err := conduit.ReadSP(pipeline)
		if err != nil {
			return nil, err
		}
		cfg := host.Config{Binary: plugin, ID: c.ID, Settings: c.Settings, Log: log}
		if c.Type == "source" {
			return hostWorker(ctx, cfg, filepath.Join(dir, "..", "results.txt"))
		}
		return hostProducer(ctx, cfg, filepath.Join(dir, "updates.txt"))
	}
}

func hostWorker(ctx context.Context, cfg host.Config, path string) (node, error) {
	results, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0) // stays open until the demo ends
	if err != nil {
		return nil, err
	}
	return host.StartSource(ctx, cfg, host.Pipeline{
		AckDelay: host.ConduitAckDelay,
		Handle: func(_ context.Context, rec opencdc.Record) {
			fmt.Fprintf(results, "%s %s\n", rec.Payload.After.Bytes(), cfg.Settings["name"])
		},
	})
}

// producer is a destination with the goroutine that writes to it.
type producer struct {
	*host.Destination
	stop    context.CancelFunc
	written chan error
}

func hostProducer(ctx context.Context, cfg host.Config, path string) (node, error) {
	d, err := host.StartDestination(ctx, cfg)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	p := producer{d, stop, make(chan error, 1)}
	go func() { p.written <- p.write(ctx, &conduit.Tail{Path: path}) }()
	return p, nil
}

func (p producer) write(ctx context.Context, updates *conduit.Tail) error {
	for ticks := time.Tick(tick); ctx.Err() == nil; <-ticks {
		lines, err := updates.Lines()
		for i := 0; i < len(lines) && err == nil; i++ {
			err = p.Write(opencdc.Record{Position: lines[i], Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: opencdc.RawData(lines[i])}})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p producer) Stop(ctx context.Context) error {
	p.stop()
	return errors.Join(<-p.written, p.Destination.Stop(ctx))
}
