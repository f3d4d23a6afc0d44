package spcore_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func newReq(t testing.TB, cfg spcore.ReqConfig) *spcore.ReqSocket {
	t.Helper()
	return open(t, spcore.NewReqSocket, cfg)
}

func (v *outcomeLog) reply(tag uint64, _ []byte, err error) { v.add(tag, err) }

// serve joins a worker to req that does so many jobs at a time. It echoes a request if handle returns true.
func serve(t *testing.T, req *spcore.ReqSocket, address string, atOnce int, handle func(rep *spcore.RepSocket, job string) bool) *spcore.RepSocket {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	rep := newRep(t, spcore.RepConfig{})
	connect(t, rep, req, address)
	for range atOnce {
		c := rep.NewContext()
		running.Go(func() {
			for job, err := c.Recv(); err == nil; job, err = c.Recv() {
				if handle(rep, string(job)) {
					_ = c.Send(job)
				}
			}
		})
	}
	return rep
}

// taking is a job that lasts d. Use it on the fake clock.
func taking(d time.Duration) func(*spcore.RepSocket, string) bool {
	return func(*spcore.RepSocket, string) bool { time.Sleep(d); return true }
}

func never(*spcore.RepSocket, string) bool { return false }

func submit(t testing.TB, req *spcore.ReqSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		check(t, req.SendMessage(t.Context(), &spcore.Message{Data: number(i), Tag: uint64(i)}))
	}
}

func TestRequestsFromManyGoroutines(t *testing.T) {
	for _, options := range []spcore.Options{{}, {BusyPoll: 50 * time.Microsecond}} {
		req := newReq(t, spcore.ReqConfig{Options: options})
		for _, address := range []string{loopback, ipcAddress(t), "ws://127.0.0.1:0"} {
			serve(t, req, address, 4, taking(0))
		}
		var asking sync.WaitGroup
		for g := range 16 {
			asking.Go(func() {
				for i := range 200 {
					want := fmt.Sprint(g, i)
					if got, err := req.Request(kit.Context(t), []byte(want)); err != nil || string(got) != want {
						t.Errorf("got %q, %v; want %q", got, err, want)
						return
					}
				}
			})
		}
		asking.Wait()
	}
}

func TestRequestStates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		req, rep := newReq(t, spcore.ReqConfig{}), newRep(t, spcore.RepConfig{})
		connect(t, req, rep, inprocAddress())
		is.Equal(recvErr(req), spcore.ErrState)

		other, waiting := req.NewContext(), make(chan error)
		is.NoErr(req.Send([]byte("old")))
		go func() { waiting <- recvErr(req) }()
		synctest.Wait()
		is.NoErr(other.Send([]byte("beside")))
		is.NoErr(req.Send([]byte("new")))
		is.Equal(<-waiting, spcore.ErrCanceled)
		answer(t, rep, "old", "stale")
		answer(t, rep, "beside", "to other")
		answer(t, rep, "new", "fresh")
		expectReply(t, req, "fresh")
		expectReply(t, other, "to other")
		is.Equal(recvErr(req), spcore.ErrState)
		is.Equal(req.Stats().Plain.Refused, uint64(1))

		soon, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := req.Request(soon, nil)
		is.Equal(err, context.DeadlineExceeded)
		is.Equal(req.Stats().Peers[0].InFlight, 0)

		is.NoErr(other.Send(nil))
		go func() { waiting <- recvErr(other) }()
		synctest.Wait()
		is.NoErr(req.Close())
		is.Equal(<-waiting, spcore.ErrClosed)
	})
}

func TestStrayRepliesCostNoOther(t *testing.T) {
	is, req := is.New(t), newReq(t, spcore.ReqConfig{})
	address := listen(t, req, loopback)
	conn := dialAs(t, address, wire.Rep)
	is.NoErr(req.Send([]byte("job")))
	frame := make([]byte, len(framed(firstID+"job")))
	_, err := conn.Read(frame)
	is.NoErr(err)
	id := string(frame[wire.LengthLen:][:wire.WordLen])

	write(t, dialAs(t, address, wire.Rep), framed(id+"from a worker that was not asked"))
	kit.Eventually(t, "that is dropped", func() bool { return req.Stats().Plain.Refused == 1 })
	write(t, conn, framed(""), framed("ab"), framed("\x00\x00\x00\x01"+id), framed(id[:3]+string([]byte{^id[3]})), framed(id+"done"), framed(id+"twice"))
	expectReply(t, req, "done")
	kit.Eventually(t, "all are counted", func() bool { return req.Stats().Plain.Refused == 6 })
	is.Equal(req.Peers(), 2)
}

func TestSilentWorkerIsSetAsideUntilItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		req := newReq(t, spcore.ReqConfig{Window: 4, MaxDeliveries: 3})
		thaw := make(chan struct{})
		frozen := serve(t, req, inprocAddress(), 1, func(*spcore.RepSocket, string) bool { <-thaw; return true })
		serve(t, req, inprocAddress(), 1, taking(time.Millisecond))
		start := time.Now()
		submit(t, req, 0, 20)
		time.Sleep(40 * time.Second)
		is.True(strings.Contains(req.Stats().Blocked, "unanswered for 40s"))
		is.NoErr(req.Flush(t.Context()))
		is.Equal(time.Since(start).Round(time.Second), time.Minute)
		submit(t, req, 20, 40)
		is.NoErr(req.Flush(t.Context()))
		is.Equal(frozen.Stats().Plain.Received, uint64(4))

		close(thaw)
		synctest.Wait()
		is.Equal(req.Stats().Plain.Refused, uint64(4)) // its late replies
		submit(t, req, 40, 60)
		is.NoErr(req.Flush(t.Context()))
		is.True(frozen.Stats().Plain.Received > 4)
	})
}

func TestWaitingBehindOtherJobsIsNoTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		req := newReq(t, spcore.ReqConfig{})
		serve(t, req, inprocAddress(), 1, taking(50*time.Second))
		submit(t, req, 0, 10)
		check(t, req.Flush(t.Context()))
		is.New(t).Equal(req.Stats().Plain.Redelivered, uint64(0))
	})
}

func TestSkippedRequestGoesToAnotherWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		req := newReq(t, spcore.ReqConfig{Window: 2, RequestTimeout: 5 * time.Second})
		var skips atomic.Int32
		serve(t, req, inprocAddress(), 1, func(_ *spcore.RepSocket, job string) bool {
			time.Sleep(100 * time.Millisecond)
			return job != "0" || skips.Add(1) < 0
		})
		serve(t, req, inprocAddress(), 1, taking(3*time.Second))
		submit(t, req, 0, 300)
		check(t, req.Flush(t.Context()))
		is.New(t).Equal(skips.Load(), int32(1))
	})
}

func TestOnlyTheBadRequestIsGivenUp(t *testing.T) {
	for name, fault := range map[string]func(*spcore.RepSocket){"no reply": func(*spcore.RepSocket) {}, "crash": func(rep *spcore.RepSocket) { abort(rep) }} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				is := is.New(t)
				var outcomes outcomeLog
				req := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow, MaxDeliveries: 3, OnReply: outcomes.reply})
				var tries atomic.Int32
				for range 4 {
					serve(t, req, inprocAddress(), 1, func(rep *spcore.RepSocket, job string) bool {
						if time.Sleep(time.Second); job == "7" {
							tries.Add(1)
							fault(rep)
						}
						return job != "7"
					})
				}
				submit(t, req, 0, 100)
				is.NoErr(req.Flush(t.Context()))
				tags, errs := outcomes.await(t, 100)
				is.Equal(len(tags), 100)
				for i, err := range errs {
					_, rejected := errors.AsType[*spcore.RejectedError](err)
					is.Equal(rejected, tags[i] == 7)
					is.Equal(rejected, err != nil)
				}
				is.Equal(tries.Load(), int32(3))
			})
		})
	}
}

func TestAdaptiveWindow(t *testing.T) {
	t.Run("a slow worker gets less", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			req := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow})
			slow := serve(t, req, inprocAddress(), 1, taking(time.Second))
			serve(t, req, inprocAddress(), 1, taking(50*time.Millisecond))
			for i := range 600 {
				submit(t, req, i, i+1)
				is.New(t).True(req.Stats().Peers[0].InFlight <= 2)
			}
			check(t, req.Flush(t.Context()))
			is.New(t).True(slow.Stats().Plain.Received <= 31) // the best split gives it 28
		})
	})
	t.Run("a worker that does many at once gets many", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			req := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow})
			serve(t, req, inprocAddress(), 100, taking(time.Second))
			start := time.Now()
			submit(t, req, 0, 3000)
			check(t, req.Flush(t.Context()))
			is.New(t).True(time.Since(start) < time.Minute) // the best is 30 s
		})
	})
}

// Workers crash and skip requests at random. The last write of each key must be its latest.
func TestRequestsKeepTheOrderOfAKey(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			const keys, updates = 5, 200
			var mu sync.Mutex
			random, table := rand.New(rand.NewPCG(seed, 0)), make([]int, keys)
			req := newReq(t, spcore.ReqConfig{Window: spcore.AdaptiveWindow, MaxDeliveries: int(seed%2) * 100})
			for worker := range 4 {
				serve(t, req, inprocAddress(), 1, func(rep *spcore.RepSocket, job string) bool {
					mu.Lock()
					defer mu.Unlock()
					switch luck := random.IntN(100); {
					case rep.Peers() == 0:
					case luck == 0 && worker > 0:
						abort(rep)
					case luck > 2:
						i := unpadded([]byte(job))
						table[i%keys] = i
						return true
					}
					return false
				})
			}
			for i := range updates {
				check(t, req.SendMessage(t.Context(), &spcore.Message{Data: padded(i, 4), Key: number(i % keys)}))
			}
			check(t, req.Flush(t.Context()))
			if want := []int{195, 196, 197, 198, 199}; !slices.Equal(table, want) {
				t.Errorf("seed %d: the table is %v", seed, table)
			}
		})
	}
}

func TestKeyOfALostWorkerWaitsForTheGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		req := newReq(t, spcore.ReqConfig{})
		lost, other := serve(t, req, inprocAddress(), 1, never), serve(t, req, inprocAddress(), 1, taking(0))
		for _, key := range []string{"row", "row", "job", "other job"} {
			is.NoErr(req.SendMessage(t.Context(), &spcore.Message{Key: []byte(key)}))
		}
		synctest.Wait()
		abort(lost)
		time.Sleep(14 * time.Second)
		is.Equal(other.Stats().Plain.Received, uint64(2)) // those that conflict with nothing
		time.Sleep(2 * time.Second)
		is.Equal(other.Stats().Plain.Received, uint64(4))
	})
}

func TestClosingReqTellsWhatIsUnanswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var outcomes outcomeLog
		req := newReq(t, spcore.ReqConfig{OnReply: outcomes.reply})
		serve(t, req, inprocAddress(), 1, taking(time.Second))
		serve(t, req, inprocAddress(), 1, never)
		submit(t, req, 0, 4)
		undelivered, ok := errors.AsType[*spcore.UndeliveredError](req.Close())
		is.New(t).True(ok && undelivered.Messages == 2)
		_, errs := outcomes.await(t, 4)
		is.New(t).Equal(errs, []error{nil, nil, spcore.ErrClosed, spcore.ErrClosed})
	})
}

func TestRemovedWorkerFinishesItsRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		req, address := newReq(t, spcore.ReqConfig{}), inprocAddress()
		serve(t, req, address, 1, taking(time.Second))
		serve(t, req, inprocAddress(), 1, taking(time.Second))
		submit(t, req, 0, 6)
		is.NoErr(req.Remove(t.Context(), address))
		submit(t, req, 6, 8)
		is.NoErr(req.Flush(t.Context()))
		is.Equal(req.Peers(), 1)
		is.Equal(req.Stats().Plain, spcore.Counts{Sent: 8, Received: 8, Acked: 8})
	})
}
