package main

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	busyKeys   = 1000
	workerRate = 1000
	// A keyed run settles, is measured, and is measured again after a worker has joined, each for this long.
	phase = 10 * time.Second
)

// spreading measures how work is shared by real Conduits whose destinations are limited in rate.
func (b *bench) spreading() error {
	if conduit.Find() == "" {
		fmt.Println("\nConduit is missing (CONDUIT or PATH), so spreading is not measured.")
		return nil
	}
	table(fmt.Sprintf("%d busy keys, workers of %d records/s", busyKeys, workerRate),
		"workers", "records/s", "÷ one", "seconds until one more has 80% of a fair share")
	counts := []setting{1, 4}
	results, err := inTurn(b.runs, counts, b.runKeyed)
	for i, r := range results {
		row(counts[i].String(), rate(r["rate"]), ratio(r["rate"], results[0]["rate"]), micros(r["joined"]))
	}
	if err != nil {
		return err
	}
	table("60 jobs for workers of 20 and of 1 a second", "prefetch", "seconds", "jobs of the slow one")
	prefetches := []setting{0, 1}
	results, err = inTurn(b.runs, prefetches, b.runLongJobs)
	for i, r := range results {
		row(prefetches[i].String(), micros(r["seconds"]), micros(r["slow"]))
	}
	return err
}

// setting is the number that tells runs of ours apart.
type setting int

func (s setting) String() string { return strconv.Itoa(int(s)) }
func (setting) ours() bool       { return true }

// crew is a sender that listens, and its workers.
type crew struct {
	*bench
	dir, url string
	running  []*conduit.Conduit
	tails    []conduit.Tail
	written  []int // by worker
	release  func()
}

func (b *bench) newCrew(lines int, sender pairs) (c *crew, err error) {
	c = &crew{bench: b}
	if c.url, c.release, err = kit.ReserveAddress(); err != nil {
		return nil, err
	}
	var jobs []byte
	for i := range lines {
		jobs = fmt.Appendf(jobs, "%d %d\n", i%busyKeys, i)
	}
	if c.dir, err = os.MkdirTemp(b.dir, ""); err == nil {
		err = os.WriteFile(filepath.Join(c.dir, "jobs.txt"), jobs, 0o600)
	}
	if err == nil {
		err = c.start(conduit.File(filepath.Join(c.dir, "jobs.txt")), c.end("listen", sender))
	}
	if err != nil {
		c.stop()
	}
	return c, err
}

func (c *crew) end(mode string, more pairs) conduit.Connector {
	settings := pairs{"urls": "tcp://" + c.url, "mode": mode, "name": strconv.Itoa(len(c.running))}
	maps.Copy(settings, more)
	return conduit.SP(settings)
}

func (c *crew) start(source, destination conduit.Connector) error {
	started, err := conduit.Start(conduit.Config{
		Dir: filepath.Join(c.dir, strconv.Itoa(len(c.running))), Pipeline: conduit.Pipeline(source, destination), Plugins: []string{"conduit-connector-sp"},
	})
	if err == nil {
		c.running = append(c.running, started)
	}
	return err
}

func (c *crew) hire(perSecond int, settings pairs) error {
	results := conduit.File(filepath.Join(c.dir, fmt.Sprintf("results-%d.txt", len(c.tails))))
	results.Settings["sdk.rate.perSecond"], results.Settings["sdk.rate.burst"] = strconv.Itoa(perSecond), strconv.Itoa(1+perSecond/50)
	c.tails, c.written = append(c.tails, conduit.Tail{Path: results.Settings["path"]}), append(c.written, 0)
	return c.start(c.end("dial", settings), results)
}

func (c *crew) stop() {
	for _, started := range c.running {
		started.KillAll()
	}
	c.release()
}

func (c *crew) total() (n int) {
	for _, written := range c.written {
		n += written
	}
	return n
}

// await follows the workers' output until done, and returns how long that took.
func (c *crew) await(done func(waited time.Duration) bool) (time.Duration, error) {
	start := time.Now()
	for tick := time.Tick(50 * time.Millisecond); !done(time.Since(start)); <-tick {
		if time.Since(start) > time.Minute || c.ctx.Err() != nil {
			return 0, fmt.Errorf("the workers stand at %v records", c.written)
		}
		for i := range c.tails {
			added, err := c.tails[i].Lines()
			if err != nil {
				return 0, err
			}
			c.written[i] += len(added)
		}
	}
	return time.Since(start), nil
}

func (c *crew) begun(time.Duration) bool { return c.total() > 0 }

func lasting(d time.Duration) func(time.Duration) bool {
	return func(waited time.Duration) bool { return waited >= d }
}

func (b *bench) runKeyed(workers setting) (sample, error) {
	c, err := b.newCrew(b.records, pairs{"routing.key": `{{ printf "%s" .Payload.After | splitList " " | first }}`})
	if err != nil {
		return nil, err
	}
	defer c.stop()
	for range workers {
		err = cmp.Or(err, c.hire(workerRate, nil))
	}
	step := func(done func(time.Duration) bool) (took time.Duration) {
		if err == nil {
			took, err = c.await(done)
		}
		return took
	}
	step(c.begun)
	step(lasting(phase))
	before := c.total()
	took := step(lasting(phase))
	result := sample{"rate": float64(c.total()-before) / took.Seconds()}

	// The clock runs from the start of its Conduit to the end of its first good second.
	err = cmp.Or(err, c.hire(workerRate, nil))
	for fair := false; !fair && err == nil && result["joined"] < time.Minute.Seconds(); {
		before = c.written[workers]
		took = step(lasting(time.Second))
		result["joined"] += took.Seconds()
		fair = float64(c.written[workers]-before) >= 0.8*workerRate*took.Seconds()
	}
	return result, err
}

func (b *bench) runLongJobs(prefetch setting) (sample, error) {
	const jobs = 60
	c, err := b.newCrew(jobs, pairs{"minPeers": "2"})
	if err != nil {
		return nil, err
	}
	defer c.stop()
	if err = cmp.Or(c.hire(20, pairs{"prefetch": prefetch.String()}), c.hire(1, pairs{"prefetch": prefetch.String()})); err == nil {
		_, err = c.await(c.begun)
	}
	if err != nil {
		return nil, err
	}
	took, err := c.await(func(time.Duration) bool { return c.total() >= jobs })
	return sample{"seconds": took.Seconds(), "slow": float64(c.written[1])}, err
}
