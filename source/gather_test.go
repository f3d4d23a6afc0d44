package source

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
)

// trickle reads one record of 1 KiB each millisecond.
type trickle struct {
	window *window
	seq    uint64
	failAt uint64 // the record that cannot be read, once
}

var errUnreadable = errors.New("unreadable")

func (t *trickle) read(ctx context.Context, _ int) (reading, error) { return t.readMore(ctx) }

func (t *trickle) readMore(ctx context.Context) (reading, error) {
	time.Sleep(time.Millisecond) // on the fake clock
	if _, _, err := t.window.room(ctx); err != nil {
		return reading{}, err
	}
	if t.seq++; t.seq == t.failAt {
		return reading{}, errUnreadable
	}
	t.window.add([]message{{seq: t.seq}})
	return reading{records: []opencdc.Record{{Payload: opencdc.Change{After: make(opencdc.RawData, 1<<10)}}}, end: t.seq}, nil
}

func newGatherer(lockstep bool) *gatherer {
	w := &window{log: slog.New(slog.DiscardHandler), maxBytes: 1, sizer: newSizer(32768, 0), resized: func(*sizer) {}}
	w.lockstep.Store(lockstep)
	return &gatherer{window: w, reader: &trickle{window: w}}
}

func TestAPipelineInLockstepGetsFewLargeBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, g := is.New(t), newGatherer(true)
		var acking sync.WaitGroup
		defer acking.Wait()
		var handed uint64
		var written time.Time // when the pipeline will have done all that it has
		for start := time.Now(); time.Since(start) < time.Minute; {
			records, err := g.next(t.Context())
			is.NoErr(err)
			is.True(len(records)<<10 <= maxGatheredBytes)
			handed += uint64(len(records))
			written = time.Now().Add(max(time.Until(written), 0) + ackPeriod)
			is.True(time.Until(written) <= 2*ackPeriod)
			wait, end := time.Until(written)+ackPeriod, handed
			acking.Go(func() { time.Sleep(wait); is.NoErr(g.window.ack(end)) })
		}
		is.True(handed > 45000) // of the 60,000 that can be read
	})
}

func TestOtherPipelinesGetEachReadAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, g, start := is.New(t), newGatherer(false), time.Now()
		for range 100 {
			_, err := g.next(t.Context())
			is.NoErr(err)
		}
		is.Equal(time.Since(start), 100*time.Millisecond)
	})
}

func TestGatheredRecordsAreNotKeptFromAPipelineThatWaitsForMoreOrStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, g, handed := is.New(t), newGatherer(true), 0
		g.window.sizer = newSizer(32768, 32768)
		for handed < 3000 { // and never an ack
			records, err := g.next(t.Context())
			is.NoErr(err)
			handed += len(records)
		}
		ctx, stop := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer stop()
		records, err := g.next(ctx)
		is.NoErr(err)
		is.True(len(records) > 0)
	})
}

func TestAnErrorWhileGatheringFollowsWhatWasReadBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, g, handed := is.New(t), newGatherer(true), 0
		g.reader = &trickle{window: g.window, failAt: 50}
		for {
			records, err := g.next(t.Context())
			if handed += len(records); err != nil || handed >= 50 {
				is.Equal(err, errUnreadable)
				is.Equal(handed, 49)
				return
			}
		}
	})
}

func TestADestinationThatGetsNoRecordsHoldsBackOnlyTheStartOfASpell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, g := is.New(t), newGatherer(false)
		g.window.sizer = newSizer(32768, 32768)
		g.mayLockstep.Store(true)
		for range 2 {
			time.Sleep(time.Minute)
			start, largest := time.Now(), 0
			for time.Since(start) < 2*backchannel.LockstepLasts {
				records, err := g.next(t.Context())
				is.NoErr(err)
				largest = max(largest, len(records))
			}
			is.True(largest > 1000)
			records, err := g.next(t.Context())
			is.NoErr(err)
			is.Equal(len(records), 1)
		}
	})
}
