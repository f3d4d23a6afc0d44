package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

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
			return hostWorker(ctx, cfg, filepath.Join(dir, resultsFile))
		}
		return hostProducer(ctx, cfg, filepath.Join(dir, jobsFile))
	}
}

func hostWorker(ctx context.Context, cfg host.Config, path string) (node, error) {
	results, err := os.Create(path) // stays open until the demo ends
	if err != nil {
		return nil, err
	}
	return host.StartSource(ctx, cfg, host.Pipeline{
		AckDelay: host.ConduitAckDelay,
		Handle:   func(_ context.Context, rec opencdc.Record) { fmt.Fprintf(results, "%s\n", rec.Payload.After.Bytes()) },
	})
}

// producer is a destination with the goroutine that writes to it.
type producer struct {
	*host.Destination
	written chan error
}

func hostProducer(ctx context.Context, cfg host.Config, path string) (node, error) {
	lines, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var records []opencdc.Record
	for line := range bytes.FieldsSeq(lines) {
		records = append(records, opencdc.Record{Position: line, Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: opencdc.RawData(line)}})
	}
	d, err := host.StartDestination(ctx, cfg)
	if err != nil {
		return nil, err
	}
	p := producer{d, make(chan error, 1)}
	go func() { p.written <- d.Write(records...) }()
	return p, nil
}

func (p producer) Stop(ctx context.Context) error {
	return errors.Join(<-p.written, p.Destination.Stop(ctx))
}
