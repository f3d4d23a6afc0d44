package spcore_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// This file imitates, on a fake clock, workers that write rows to a target and hand failures back.

var (
	errBadRow   = errors.New("the row violates a check")
	errDown     = errors.New("the table is missing")
	errLost     = errors.New("conn closed")
	errDeadlock = errors.New("deadlock detected")
	errNoParent = errors.New("the row violates a foreign key")
)

// batching is how a worker groups its writes. A batch fails as a whole.
type batching struct {
	size  int
	delay time.Duration // how long it waits for a batch to fill
}

var batchings = map[string]batching{"one by one": {size: 1}, "what is there": {size: 1024}, "timed batches": {100, 100 * time.Millisecond}}

// target is a sender with an OutageTimeout, its workers, and what they write to.
type target struct {
	*team
	// write returns the target's answer to a row from a worker. It may take its time.
	write func(worker, row int) error
	// keys is how many keys the rows share, or 0 if each has its own.
	keys, sent int
	born       time.Time
	written    []int // guarded by team.mu, as is failures
	failures   int
}

const outageTimeout = 15 * time.Minute

// eachTarget runs test with one worker and with three, for each way of batching.
func eachTarget(t *testing.T, test func(*target)) {
	for name, b := range batchings {
		for _, workers := range []int{1, 3} {
			t.Run(fmt.Sprint(name, ", ", workers), func(t *testing.T) { withTarget(t, workers, b, test) })
		}
	}
}

func judgeLost(f spcore.Failure) spcore.Verdict {
	if strings.HasSuffix(f.Reason, errLost.Error()) {
		return spcore.VerdictOutage
	}
	return spcore.VerdictNone
}

func withTarget(t *testing.T, workers int, b batching, test func(*target)) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3, OutageTimeout: outageTimeout, SendQueueSize: 8192, Judge: judgeLost}, func(tm *team) {
		tg := &target{team: tm}
		ctx, stop := context.WithCancel(tm.t.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		for i := range workers {
			pull := tm.hire(fmt.Sprint("w", i))
			pull.SetWindow(400, 1<<20)
			running.Go(func() { tg.work(ctx, i, pull, b) })
		}
		synctest.Wait()
		tg.born = time.Now()
		test(tg)
	})
}

func (tg *target) age() time.Duration { return time.Since(tg.born) }

// work confirms once a second, as Conduit does, and before each nack.
func (tg *target) work(ctx context.Context, worker int, pull *spcore.PullSocket, b batching) {
	var done []*spcore.Message
	confirm := func() {
		for _, m := range done {
			m.Receipt().Ack()
		}
		done = nil
	}
	for confirmAt := time.Now(); ctx.Err() == nil; {
		if !time.Now().Before(confirmAt) {
			confirm()
			confirmAt = time.Now().Add(time.Second)
		}
		batch := collect(ctx, pull, b, time.Until(confirmAt))
		err := tg.writeBatch(worker, batch)
		if err == nil {
			done = append(done, batch...)
			continue
		}
		confirm()
		for _, m := range batch {
			m.Receipt().Nack(err.Error())
		}
	}
}

func collect(ctx context.Context, pull *spcore.PullSocket, b batching, wait time.Duration) []*spcore.Message {
	batch := make([]*spcore.Message, b.size)
	first, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	n, _ := pull.RecvBatch(first, batch, 0)
	rest, cancel := context.WithTimeout(ctx, b.delay)
	defer cancel()
	for n > 0 && n < b.size && rest.Err() == nil {
		more, _ := pull.RecvBatch(rest, batch[n:], 0)
		n += more
	}
	return batch[:n]
}

func (tg *target) writeBatch(worker int, batch []*spcore.Message) error {
	var rows []int
	for _, m := range batch {
		row, _ := strconv.Atoi(string(m.Data))
		time.Sleep(500 * time.Microsecond)
		if err := tg.write(worker, row); err != nil {
			tg.mu.Lock()
			defer tg.mu.Unlock()
			tg.failures++
			return fmt.Errorf("row %d: %w", row, err)
		}
		rows = append(rows, row)
	}
	tg.mu.Lock()
	defer tg.mu.Unlock()
	tg.written = append(tg.written, rows...)
	return nil
}

// load sends n more rows, with a pause after each.
func (tg *target) load(n int, pause time.Duration) {
	for range n {
		row := []byte(strconv.Itoa(tg.sent))
		m := spcore.Message{Data: row, Key: row, Tag: uint64(tg.sent)}
		if tg.keys > 0 {
			m.Key = []byte(strconv.Itoa(tg.sent % tg.keys))
		}
		tg.NoErr(tg.push.SendMessage(tg.t.Context(), &m))
		tg.sent++
		time.Sleep(pause)
	}
}

func (tg *target) counts() (written, failures int) {
	tg.mu.Lock()
	defer tg.mu.Unlock()
	return len(tg.written), tg.failures
}

// expect checks that all rows are settled within so long, that only these are rejected, and that each key ends at its last good row.
func (tg *target) expect(within time.Duration, bad ...int) {
	tg.t.Helper()
	ctx, cancel := context.WithTimeout(tg.t.Context(), within)
	defer cancel()
	if tg.push.Flush(ctx) != nil {
		tg.t.Fatalf("not done after %s: %s", within, tg.push.Stats().Blocked)
	}
	tg.t.Log("done at", tg.age())
	tg.mu.Lock()
	defer tg.mu.Unlock()
	last := map[int]int{}
	for i, row := range tg.written {
		last[row] = i + 1
	}
	for row := range tg.sent {
		err := tg.outcomes[uint64(row)]
		if isBad := slices.Contains(bad, row); isBad != (err != nil) || isBad == (last[row] > 0) {
			tg.t.Fatalf("row %d: written %v, outcome %v", row, last[row] > 0, err)
		}
		if rejected, ok := errors.AsType[*spcore.RejectedError](err); ok {
			tg.Equal(rejected.Reason, fmt.Sprintf("row %d: %v", row, errBadRow))
		} else if tg.keys > 0 && last[row] < last[row-tg.keys] {
			tg.t.Fatalf("row %d was overtaken by an earlier one of its key", row)
		}
	}
}

// failIf returns err if the condition holds.
func failIf(condition bool, err error) error {
	if condition {
		return err
	}
	return nil
}
