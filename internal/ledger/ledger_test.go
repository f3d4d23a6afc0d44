package ledger_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"
	"pgregory.net/rapid"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
)

var errRefused = errors.New("refused")

// ended lets a test see that a call would have waited.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func release(l *ledger.Ledger, limit int) (row []ledger.Outcome) {
	_ = l.Release(ended, limit, func(r []ledger.Outcome) error { row = slices.Clone(r); return nil })
	return row
}

// Whatever happens, each record leaves once, in order, with its first outcome,
// and as soon as all before it have theirs.
func TestOutcomesLeaveInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		is, l := is.New(t), ledger.New()
		var tags []uint64
		outcomes, released := make(map[int]error), 0
		settle := func(i int, err error) {
			if _, settled := outcomes[i]; !settled {
				outcomes[i] = err
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(*rapid.T) { tags = append(tags, l.Add([]byte(strconv.Itoa(len(tags))), "")) },
			"settle": func(t *rapid.T) {
				if len(tags) == 0 {
					t.Skip()
				}
				i, err := rapid.IntRange(0, len(tags)-1).Draw(t, "record"), rapid.SampledFrom([]error{nil, errRefused}).Draw(t, "outcome")
				l.Settle(tags[i], err)
				settle(i, err)
			},
			"fail all": func(*rapid.T) {
				l.FailAll(context.Canceled)
				for i := range tags {
					settle(i, context.Canceled)
				}
			},
			"release": func(t *rapid.T) {
				limit := rapid.IntRange(1, 4).Draw(t, "limit")
				var want []ledger.Outcome
				for err, ok := outcomes[released]; ok && len(want) < limit; err, ok = outcomes[released] {
					want = append(want, ledger.Outcome{Position: []byte(strconv.Itoa(released)), Err: err})
					released++
				}
				is.Equal(release(l, limit), want)
			},
			"": func(*rapid.T) {
				is.Equal(l.Unsettled(), len(tags)-len(outcomes))
				is.Equal(l.WaitSettled(ended) == nil, len(tags) == len(outcomes))
				is.NoErr(l.WaitAtMost(ended, len(tags)-released))
				is.Equal(l.WaitAtMost(ended, len(tags)-released-1), context.Canceled)
			},
		})
	})
}

func TestWaitersWake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, l := is.New(t), ledger.New()
		first, second := l.Add(nil, ""), l.Add(nil, "")
		woken, reported := make(chan string, 3), make(chan error)
		go func() { _ = l.WaitSettled(t.Context()); woken <- "settled" }()
		go func() { _ = l.WaitAtMost(t.Context(), 1); woken <- "room" }()
		go func() {
			is.Equal(l.Release(t.Context(), 10, func([]ledger.Outcome) error { return <-reported }), errRefused)
		}()
		l.Settle(second, nil)
		synctest.Wait()
		is.Equal(len(woken), 0)
		l.Settle(first, nil)
		is.Equal(<-woken, "settled")
		synctest.Wait()
		is.Equal(len(woken), 0) // records take room until they are reported
		reported <- errRefused
		is.Equal(<-woken, "room")
	})
}

func TestOnlyADeliveryOrAFreshStartIsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, l := is.New(t), ledger.New()
		since := func(step func()) time.Duration {
			time.Sleep(time.Second)
			step()
			return time.Since(l.Progress())
		}
		var first, second uint64
		is.Equal(since(func() { first = l.Add(nil, "") }), time.Duration(0))
		is.Equal(since(func() { second = l.Add(nil, "") }), time.Second)
		is.Equal(since(func() { l.Settle(first, errRefused) }), 2*time.Second)
		is.Equal(since(func() { l.Settle(second, nil) }), time.Duration(0))
	})
}
