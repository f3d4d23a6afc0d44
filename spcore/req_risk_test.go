package spcore_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// submitLarge sends jobs whose echo does not fit nanomsg's buffer, and returns the most that were ever open.
func submitLarge(t *testing.T, req *spcore.ReqSocket, jobs int) (mostOpen int) {
	for i := range jobs {
		check(t, req.SendMessage(t.Context(), &spcore.Message{Data: padded(i, 140<<10), Tag: uint64(i)}))
		mostOpen = max(mostOpen, req.Stats().Peers[0].InFlight)
	}
	check(t, req.Flush(t.Context()))
	return mostOpen
}

func TestWindowForLargeReplies(t *testing.T) {
	for name, c := range map[string]struct {
		atOnce          int
		job             time.Duration
		atLeast, atMost int
	}{
		"quick jobs go one by one":             {1, 4 * time.Millisecond, 1, 1},
		"short jobs, side by side, get plenty": {32, 15 * time.Millisecond, 16, 128},
		"long jobs, one at a time":             {1, time.Second, 1, 2},
		"long jobs, side by side, get plenty":  {32, time.Second, 32, 128},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				req := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow})
				serve(t, req, inprocAddress(), c.atOnce, taking(c.job))
				if open := submitLarge(t, req, 200); open < c.atLeast || open > c.atMost {
					t.Errorf("%d requests were open at once", open)
				}
			})
		})
	}
}

func TestOneLongJobAmongQuickOnesDoesNotOpenTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log, jobs := is.New(t), kit.NewLog(t), 0
		req := newReq(t, spcore.ReqConfig{Options: spcore.Options{Logger: log.Logger()}, Window: spcore.AdaptiveWindow})
		serve(t, req, inprocAddress(), 1, func(*spcore.RepSocket, string) bool {
			jobs++
			time.Sleep(time.Millisecond + time.Duration(jobs%2)*200*time.Millisecond) // on the fake clock
			return true
		})
		is.Equal(submitLarge(t, req, 100), 1)
		is.Equal(log.Count("one request at a time", "request.window"), 1)
	})
}

func TestReplyDroppedBehindALargeOneBlamesNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log := is.New(t), kit.NewLog(t)
		var outcomes outcomeLog
		req := newReq(t, spcore.ReqConfig{Options: spcore.Options{Logger: log.Logger()}, Window: spcore.AdaptiveWindow, MaxDeliveries: 1, OnReply: outcomes.reply})
		var runs atomic.Int32
		// The third job is the first to be sent beside another.
		serve(t, req, inprocAddress(), 1, func(*spcore.RepSocket, string) bool { time.Sleep(time.Second); return runs.Add(1) != 3 })
		submitLarge(t, req, 20)
		_, errs := outcomes.await(t, 20)
		is.NoErr(errors.Join(errs...))
		is.Equal(runs.Load(), int32(21))
		is.Equal(log.Count("if this is a nanomsg worker"), 1)
		is.Equal(req.Stats().Peers[0].Window, 1)
	})
}

func TestAWorkerThatHasDroppedAReplyIsNotGivenMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		req, runs := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow}), 0
		serve(t, req, inprocAddress(), 1, func(*spcore.RepSocket, string) bool {
			runs++
			if runs <= 4 {
				time.Sleep(400 * time.Millisecond) // on the fake clock
			}
			return runs != 5
		})
		is.New(t).Equal(submitLarge(t, req, 100), 2)
	})
}

func TestOversizeReplyEndsItsRequest(t *testing.T) {
	const limit = 1000
	for _, address := range []string{loopback, ipcAddress(t), "ws://127.0.0.1:0", inprocAddress()} {
		is := is.New(t)
		req, rep := newReq(t, spcore.ReqConfig{Options: spcore.Options{MaxMessageSize: limit}}), newRep(t, spcore.RepConfig{})
		connect(t, req, rep, address)
		for _, size := range []int{limit + 1, limit, 3000, 2 << 20, 0} {
			is.NoErr(req.Send([]byte("job")))
			answer(t, rep, "job", string(make([]byte, size)))
			reply, err := req.RecvContext(kit.Context(t))
			is.Equal(errors.Is(err, spcore.ErrTooLarge), size > limit)
			is.True(size > limit || err == nil && len(reply) == size)
		}
		is.NoErr(req.SendMessage(context.Background(), &spcore.Message{Data: []byte("job")}))
		answer(t, rep, "job", string(make([]byte, 3000)))
		is.NoErr(req.Flush(kit.Context(t)))
		is.Equal(req.Stats().Plain.Acked, uint64(6))
	}
}
