package spcore_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// runJobs gives so many jobs to three REP workers, on a fake clock. A worker dies, and is back a moment
// later, when survives returns false. That is called with the time since the start. runJobs returns the jobs that are rejected.
func runJobs(t *testing.T, jobs int, survives func(job int, age time.Duration) bool) (rejected []int) {
	synctest.Test(t, func(t *testing.T) {
		req, err := spcore.NewReqSocket(spcore.ReqConfig{
			Window: 2, MaxDeliveries: 3, OutageTimeout: outageTimeout,
			OnReply: func(tag uint64, _ []byte, err error) {
				if errors.As(err, new(*spcore.RejectedError)) {
					rejected = append(rejected, int(tag))
				}
			},
		})
		check(t, err)
		defer req.Close()
		address, born := listen(t, req, inprocAddress()), time.Now()
		ctx, stop := context.WithTimeout(t.Context(), outageTimeout)
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		for range 3 {
			running.Go(func() {
				for ctx.Err() == nil {
					serveUntilDeath(ctx, address, func(job int) bool { return survives(job, time.Since(born)) })
					time.Sleep(100 * time.Millisecond)
				}
			})
		}
		for job := range jobs {
			check(t, req.SendMessage(ctx, &spcore.Message{Data: []byte(strconv.Itoa(job)), Tag: uint64(job)}))
		}
		check(t, req.Flush(ctx))
		t.Log("done at", time.Since(born))
	})
	return rejected
}

func serveUntilDeath(ctx context.Context, address string, survives func(job int) bool) {
	rep, _ := spcore.NewRepSocket(spcore.RepConfig{})
	defer abort(rep)
	_ = rep.Dial(address)
	for data, err := rep.RecvContext(ctx); err == nil; data, err = rep.RecvContext(ctx) {
		time.Sleep(5 * time.Millisecond)
		if job, _ := strconv.Atoi(string(data)); !survives(job) {
			return
		}
		_ = rep.Send(nil)
	}
}

func TestWorkersThatDieOftenHaveOnlyTheBadJobRejected(t *testing.T) {
	for _, oneIn := range []int{4, 7, 50} {
		var mu sync.Mutex
		random := rand.New(rand.NewPCG(uint64(oneIn), 0))
		is.New(t).Equal([]int{700}, runJobs(t, 3000, func(job int, _ time.Duration) bool {
			mu.Lock()
			defer mu.Unlock()
			return job != 700 && random.IntN(oneIn) > 0
		}))
	}
}

func TestWorkersThatAllDieForAWhileHaveNoJobRejected(t *testing.T) {
	for _, jobs := range []int{1, 500} {
		is.New(t).Equal(len(runJobs(t, jobs, func(job int, age time.Duration) bool { return job < jobs/2 || age > 5*time.Minute })), 0)
	}
}

func TestAJobThatKillsItsWorkerWaitsForTheEarlierOnes(t *testing.T) {
	var mu sync.Mutex
	deaths := 0
	rejected := runJobs(t, 100, func(job int, age time.Duration) bool {
		if job == 10 {
			time.Sleep(40 * time.Second)
		}
		mu.Lock()
		defer mu.Unlock()
		if job == 50 && age < 40*time.Second {
			deaths++
			return false
		}
		return true
	})
	is.New(t).Equal([]int{len(rejected), deaths}, []int{0, 1})
}
