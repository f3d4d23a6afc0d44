package destination_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"
	"github.com/rs/zerolog"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/tables"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// This file copies a history, on a fake clock, through a real destination to workers that hand failures back.

var errDeadlock = errors.New("deadlock detected")

type copier struct {
	t       *testing.T
	log     *kit.Log
	history tables.History
	// settings are the sender's, beside its address.
	settings config.Config
	// batch is the most changes that a worker writes in one transaction.
	batch int
	// noOldRows leaves Before out, as Postgres does by default.
	noOldRows bool
	// keys gives the rows with these IDs a text as their records' key.
	keys map[int]string
	// interfere, if set, may fail the write of the change with this index.
	interfere func(index int) error

	workers    []func() // each kills one
	killSender func()

	mu                      sync.Mutex
	rng                     *rand.Rand
	target                  tables.Database
	writes, failures, acked int
	refused                 map[int]error
}

func (c *copier) url() string { return "inproc://" + c.t.Name() }

// run starts the sender and the workers, and waits until the faults are over and all records are acked.
func (c *copier) run(t *testing.T, seed uint64, workers int, faults func()) {
	synctest.Test(t, func(t *testing.T) {
		c.t, c.log, c.rng = t, kit.NewLog(t), rand.New(rand.NewPCG(seed, 1))
		c.target, c.refused = c.history.Start, make(map[int]error)
		c.workers = make([]func(), workers)
		for i := range workers {
			c.startWorker(i)
			defer func() { c.workers[i]() }()
		}
		start := time.Now()
		c.startSender(0)
		defer func() { c.killSender() }()
		if faults != nil {
			faults()
		}
		c.await("all records are acked", func() bool { return c.acked == len(c.history.Changes) })
		c.mu.Lock()
		defer c.mu.Unlock()
		t.Logf("%d changes took %s, %d writes and %d failures", c.acked, time.Since(start), c.writes, c.failures)
	})
}

// await calls done with mu held.
func (c *copier) await(what string, done func() bool) {
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		c.mu.Lock()
		ok, acked := done(), c.acked
		c.mu.Unlock()
		if ok {
			return
		} else if time.Since(start) > 10*time.Minute {
			c.t.Fatalf("stalled at record %d before %s", acked, what)
		}
	}
}

func (c *copier) random(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rng.IntN(n)
}

func (c *copier) record(index int) opencdc.Record {
	change := c.history.Changes[index]
	rec := opencdc.Record{
		Position: []byte(strconv.Itoa(index)), Operation: opencdc.OperationUpdate, Key: opencdc.StructuredData{"id": change.ID, "shard": 1},
		Metadata: opencdc.Metadata{opencdc.MetadataCollection: change.Table, "index": strconv.Itoa(index)},
	}
	if text, ok := c.keys[change.ID]; ok {
		rec.Key = opencdc.StructuredData{"id": text}
	}
	fields := func(row tables.Row) opencdc.Data {
		data := opencdc.StructuredData{"ref0": nil}
		for column, v := range row {
			data[column] = v
		}
		return data
	}
	if change.Before == nil {
		rec.Operation = opencdc.OperationCreate
	} else if !c.noOldRows {
		rec.Payload.Before = fields(change.Before)
	}
	if change.After == nil {
		rec.Operation = opencdc.OperationDelete
	} else {
		rec.Payload.After = fields(change.After)
	}
	return rec
}

// startSender sends the history from this index on.
func (c *copier) startSender(from int) {
	is, d, outcomes := is.New(c.t), sp.Connector.NewDestination(), ledger.New()
	ctx, cancel := context.WithCancel(zerolog.New(c.log).WithContext(context.Background()))
	settings := config.Config{"urls": c.url(), "mode": "listen"}
	for name, value := range c.settings {
		settings[name] = value
	}
	is.NoErr(sdk.Util.ParseConfig(ctx, settings, d.Config(), sp.Connector.NewSpecification().DestinationParams))
	d.(plugin.Destination).HandOver(plugin.Handover{Ledger: outcomes, Overlapped: func() bool { return true }})
	is.NoErr(d.Open(ctx))
	c.mu.Lock()
	c.acked = from
	c.mu.Unlock()

	var running sync.WaitGroup
	running.Go(func() {
		for i := from; i < len(c.history.Changes) && ctx.Err() == nil; i++ {
			_, _ = d.Write(ctx, []opencdc.Record{c.record(i)}) // it fails only at a kill
			time.Sleep(time.Millisecond)
		}
	})
	running.Go(func() {
		for ctx.Err() == nil {
			_ = outcomes.Release(ctx, 1, func(row []ledger.Outcome) error {
				c.mu.Lock()
				defer c.mu.Unlock()
				if ctx.Err() == nil {
					if row[0].Err != nil {
						c.refused[c.acked] = row[0].Err
					}
					c.acked++
				}
				return nil
			})
		}
	})
	c.killSender = func() {
		cancel()
		running.Wait()
		is.NoErr(d.Teardown(ctx))
	}
}

// restartSender goes back a little further than the last ack, as Conduit's stored position does.
func (c *copier) restartSender() {
	c.killSender()
	c.startSender(max(c.acked-c.random(50), 0))
}

func (c *copier) startWorker(i int) {
	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: fmt.Sprint("w", i)}})
	is.New(c.t).NoErr(err)
	pull.SetWindow(400, 1<<20)
	is.New(c.t).NoErr(pull.Dial(c.url()))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.work(ctx, pull) })
	c.workers[i] = func() {
		cancel()
		running.Wait()
		_ = pull.Shutdown(ctx)
	}
}

func (c *copier) restartWorker(i int) {
	c.workers[i]()
	c.startWorker(i)
}

// work confirms once a second, as Conduit does, and before each nack.
func (c *copier) work(ctx context.Context, pull *spcore.PullSocket) {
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
		batch := make([]*spcore.Message, max(c.batch, 1))
		waiting, cancel := context.WithDeadline(ctx, confirmAt)
		n, _ := pull.RecvBatch(waiting, batch, 0)
		cancel()
		time.Sleep(time.Duration(n*(1+c.random(8))) * time.Millisecond)
		if n > 0 && c.random(50) == 0 { // which lets the others get well ahead
			time.Sleep(300 * time.Millisecond)
		}
		if err := c.write(ctx, batch[:n]); err == nil {
			done = append(done, batch[:n]...)
		} else {
			confirm()
			for _, m := range batch[:n] {
				m.Receipt().Nack(err.Error())
			}
		}
	}
}

// write is one transaction.
func (c *copier) write(ctx context.Context, batch []*spcore.Message) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	next, decoder := c.target, record.Decoder{Builtin: true}
	for _, m := range batch {
		index, _ := strconv.Atoi(decoder.Decode(ctx, m.Header, m.Data).Metadata["index"])
		if next, _, err = next.Write(c.history.Changes[index]); err == nil && c.interfere != nil {
			err = c.interfere(index)
		}
		if err != nil {
			c.failures++
			fmt.Fprintf(c.log, "change %d, %v: %v\n", index, c.history.Changes[index], err)
			return err
		}
	}
	c.target, c.writes = next, c.writes+len(batch)
	return nil
}

func (c *copier) expectEqual(t *testing.T) {
	t.Helper()
	if difference := c.target.Difference(c.history.Result); difference != "" || len(c.refused) > 0 {
		t.Fatalf("%s\nrefused: %v\n%s\n%s", difference, c.refused, c.settings["routing.constraints"], c.log)
	}
}
