package destination

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// catalogAge is the age from which a record has the catalog read again. It is also the longest that a record waits for that.
	catalogAge = 2 * time.Second
	// catalogRest lets a large catalog grow older: to so many times what it took to read.
	catalogRest = 20
)

// catalogReader is a *postgres.Catalog.
type catalogReader interface {
	Read(ctx context.Context) (text string, err error)
	Close()
}

// catalog follows the target's constraints, and reads them only while records come. Nothing
// but close may be called beside another method.
type catalog struct {
	log *slog.Logger
	// Each request to the reading goroutine gets one result.
	requests chan struct{}
	results  chan catalogResult
	stop     context.CancelFunc
	running  sync.WaitGroup

	schema           constraint.Schema
	due              time.Time
	reading, failing bool
	warned           reminder
}

type catalogResult struct {
	// schema is set only if changed is.
	schema  constraint.Schema
	changed bool
	due     time.Time
	err     error
}

// openCatalog takes reader over, and fails unless the first read succeeds.
func openCatalog(ctx context.Context, reader catalogReader, log *slog.Logger) (*catalog, error) {
	var last string
	read := func(ctx context.Context) (r catalogResult) {
		start := time.Now()
		text, err := reader.Read(ctx)
		r.due = time.Now().Add(catalogAge)
		if err == nil {
			r.due = time.Now().Add(max(catalogAge, catalogRest*time.Since(start)))
		}
		if err == nil && text != last {
			r.schema, err = constraint.Parse(text)
		}
		if r.err = err; err == nil {
			r.schema, r.changed, last = r.schema.AssumeNoAction(), text != last, text
		}
		return r
	}
	// The SDK can cancel Open's context by mistake, and a read has its own timeout.
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	first := read(ctx)
	if first.err != nil {
		stop()
		reader.Close()
		return nil, fmt.Errorf("routing.catalog: %s", spcore.Printable(first.err.Error()))
	}
	c := &catalog{log: log, requests: make(chan struct{}, 1), results: make(chan catalogResult, 1), stop: stop, schema: first.schema, due: first.due}
	c.running.Go(func() {
		defer reader.Close()
		for {
			select {
			case <-c.requests:
				c.results <- read(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
	return c, nil
}

// refresh has the catalog read again if it is old or, with now, in any case. It reports whether the schema has changed.
// It waits a while for a catalog that worked the last time, and never for one that did not.
func (c *catalog) refresh(ctx context.Context, now bool) (changed bool) {
	if !c.reading && (now && !c.failing || time.Now().After(c.due)) {
		c.requests <- struct{}{}
		c.reading = true
		if !c.failing {
			select {
			case r := <-c.results:
				return c.take(r)
			case <-time.After(catalogAge):
			case <-ctx.Done():
			}
		}
	}
	return len(c.results) > 0 && c.take(<-c.results)
}

func (c *catalog) take(r catalogResult) (changed bool) {
	if c.warned.due(time.Now(), r.err != nil) {
		c.log.Warn("routing.catalog cannot be read, so the constraints that were last read stand; any that are added meanwhile are not followed",
			"cause", spcore.Printable(r.err.Error()))
	} else if c.failing && r.err == nil {
		c.log.Info("routing.catalog can be read again")
	}
	c.reading, c.failing, c.due = false, r.err != nil, r.due
	if r.changed {
		c.schema = r.schema
		c.log.Info("the target's constraints have changed; records follow the new ones")
	}
	return r.changed
}

func (c *catalog) close() {
	c.stop()
	c.running.Wait()
}
