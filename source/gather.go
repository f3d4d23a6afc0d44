package source

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"google.golang.org/protobuf/proto"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
)

// maxGatheredBytes leaves a batch room to grow within the 4 MiB that the
// pipeline's other standalone destinations take.
const maxGatheredBytes = 2 << 20

// gatherer makes batches for a pipeline in lockstep. There each batch takes a second
// whatever its size, and Conduit does not merge batches that wait, so many small ones
// are slow. The gatherer lets two batches be unacked, one being written and one whose
// position is being stored, and meanwhile gathers the third. In any other pipeline it
// passes on what is read.
type gatherer struct {
	window *window
	reader reader
	opened time.Time
	// mayLockstep is set if a destination will be in lockstep when records reach it.
	mayLockstep atomic.Bool
	// woke is when records came after a quiet spell, and active when they last came or went.
	woke, active time.Time
	// failed is the error that follows what waits.
	failed error

	waiting []reading
	bytes   int
	stalls  int // batches in a row that were handed over because the wait for an ack timed out
	// last and beforeLast are the ends of the batches that were handed over.
	last, beforeLast uint64
}

// reader enters records in the window.
type reader interface {
	// read takes the end of ctx for a stop, and readMore does not.
	read(ctx context.Context, limit int) (reading, error)
	readMore(ctx context.Context) (reading, error)
}

// reading is the records of one read.
type reading struct {
	records []opencdc.Record
	end     uint64 // the last one's place in the stream
	bytes   int    // as protobuf; set once it waits
}

func (g *gatherer) next(ctx context.Context) ([]opencdc.Record, error) {
	defer func() { g.active = time.Now() }()
	if len(g.waiting) == 0 {
		if err := g.failed; err != nil {
			g.failed = nil
			return nil, err
		}
		r, err := g.reader.read(ctx, maxBatch)
		if err != nil {
			return nil, err
		}
		if time.Since(g.active) >= backchannel.LockstepLasts {
			g.woke = time.Now()
		}
		if !g.mustWait() {
			g.beforeLast, g.last = g.last, r.end
			return r.records, nil
		}
		g.add(r)
	}
	if g.failed == nil {
		g.failed = g.gatherUntilTurn(ctx)
	}
	return g.take(), nil
}

// mustWait reports whether the next batch would be the third that is unacked, in a pipeline
// that may be in lockstep. A destination cannot say so before records have reached it,
// which after a quiet spell takes a moment, and the v2 engine opens it later than the source.
func (g *gatherer) mustWait() bool {
	if !g.window.holds(g.beforeLast) {
		return false
	}
	return g.window.lockstep.Load() || g.mayLockstep.Load() && time.Since(g.woke) < backchannel.LockstepLasts || time.Since(g.opened) < watchInterval
}

// gatherUntilTurn reads on until the next batch may go. It leaves out the errors that the next read will meet anyway.
func (g *gatherer) gatherUntilTurn(ctx context.Context) error {
	// Another destination may hold back its acks until it has a larger batch.
	ctx, turn := context.WithTimeout(ctx, stallAfter<<g.stalls)
	defer func() {
		g.stalls++
		if !errors.Is(ctx.Err(), context.DeadlineExceeded) {
			g.stalls = 0
		}
	}()
	var waiting sync.WaitGroup
	defer waiting.Wait()
	waiting.Go(func() {
		defer turn()
		for ctx.Err() == nil && g.mustWait() {
			g.window.awaitRelease(ctx, g.beforeLast, watchInterval)
		}
	})
	for g.bytes < maxGatheredBytes && ctx.Err() == nil {
		switch r, err := g.reader.readMore(ctx); {
		case err == nil:
			g.add(r)
		case errors.Is(err, io.EOF), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
			return nil
		default:
			turn()
			return err
		}
	}
	return nil
}

func (g *gatherer) add(r reading) {
	for _, rec := range r.records {
		var message opencdcv1.Record
		_ = rec.ToProto(&message) // the SDK tries the same, and reports it
		r.bytes += proto.Size(&message)
	}
	g.waiting, g.bytes = append(g.waiting, r), g.bytes+r.bytes
}

// take returns the oldest readings that fit a batch, and at least one.
func (g *gatherer) take() (records []opencdc.Record) {
	n, bytes := 0, 0
	for ; n < len(g.waiting) && (n == 0 || bytes+g.waiting[n].bytes <= maxGatheredBytes); n++ {
		records, bytes = append(records, g.waiting[n].records...), bytes+g.waiting[n].bytes
	}
	g.beforeLast, g.last = g.last, g.waiting[n-1].end
	g.waiting, g.bytes = slices.Delete(g.waiting, 0, n), g.bytes-bytes
	g.window.handOver(g.beforeLast, g.last)
	return records
}
