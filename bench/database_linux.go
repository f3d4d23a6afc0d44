package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

const (
	// pollInterval is long because each look at a database starts a process, on the cores that are being measured.
	pollInterval = 500 * time.Millisecond
	copyLimit    = 3 * time.Minute
	// settleTime passes before the load, since a sender that listens first waits for more workers.
	settleTime = 3 * time.Second

	shopRows = "TABLE customers ORDER BY id; TABLE products ORDER BY id; TABLE orders ORDER BY id; TABLE lines ORDER BY id"
)

// shop is the two databases of examples/postgres in a new server, and the Conduits that copy one to the other.
type shop struct {
	ctx            context.Context
	dir            string
	server         *postgres.Server
	source, target postgres.Database
	conduits       []*conduit.Conduit // the first one reads the source
	log            kit.Log            // of them all
}

func (b *bench) openShop(delay time.Duration) (s *shop, err error) {
	s = &shop{ctx: b.ctx}
	schema, err := s.example("schema.sql")
	if err == nil {
		s.dir, err = os.MkdirTemp("", "sp") // the server's user cannot enter b.dir
	}
	if err == nil {
		s.server, err = postgres.Launch(s.ctx, s.dir)
	}
	if err == nil {
		s.source, err = s.server.NewDatabase(s.ctx, "source", schema)
	}
	if err == nil {
		s.target, err = s.server.NewDatabase(s.ctx, "target", schema+postgres.DelayWrites(delay))
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *shop) close() {
	for _, c := range s.conduits {
		c.KillAll()
	}
	if s.server != nil {
		s.server.Stop()
	}
	_ = os.RemoveAll(s.dir)
}

func (*shop) example(name string) (string, error) {
	text, err := os.ReadFile(filepath.Join("examples", "postgres", name))
	return string(text), err
}

func (s *shop) startConduit(pipeline string, e engine) error {
	name := strconv.Itoa(len(s.conduits))
	c, err := conduit.Start(conduit.Config{
		Dir: filepath.Join(s.dir, name), Pipeline: pipeline, Plugins: []string{"conduit-connector-sp"}, Args: e.args, Log: &s.log,
		Env: []string{"SOURCE_URL=" + s.source.URL, "TARGET_URL=" + s.target.URL, "NAME=" + name},
	})
	if err == nil {
		s.conduits = append(s.conduits, c)
	}
	return err
}

// subscribe makes the slot first, because a subscription that makes one in its own server waits for itself.
func (s *shop) subscribe() error {
	_, err := s.source.Query(s.ctx, "CREATE PUBLICATION shop FOR ALL TABLES; SELECT pg_create_logical_replication_slot('shop', 'pgoutput')")
	if err == nil {
		_, err = s.target.Query(s.ctx, "CREATE SUBSCRIPTION shop CONNECTION '"+s.source.URL+"' PUBLICATION shop WITH (create_slot = false, copy_data = false)")
	}
	return err
}

func (s *shop) await(what string, holds func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(s.ctx, copyLimit)
	defer cancel()
	if err := kit.Poll(ctx, pollInterval, holds); err != nil {
		text := s.log.String()
		return fmt.Errorf("wait until %s: %w\n%s", what, err, text[max(len(text)-4<<10, 0):])
	}
	return nil
}

// number returns what a script selects last, or 0 if it selects nothing.
func (s *shop) number(d postgres.Database, script string) (int, error) {
	rows, err := d.Query(s.ctx, script)
	if len(rows) == 0 {
		return 0, err
	}
	return strconv.Atoi(rows[len(rows)-1])
}

// measure times the copy of a load from its first write to its last, and fails unless the tables then are equal.
func (s *shop) measure(orders int) (sample, error) {
	var streamer int
	err := s.await("replication has begun", func() (_ bool, err error) {
		streamer, err = s.number(s.source, postgres.Streams)
		return streamer > 0, err
	})
	if err != nil {
		return nil, err
	}
	time.Sleep(settleTime)
	changes, err := s.loadAsBacklog(streamer, orders)
	if err != nil {
		return nil, err
	}
	before := s.cpuTimes()
	err = s.await("all is written", func() (bool, error) {
		writes, err := s.number(s.target, "SELECT last_value FROM writes")
		return writes >= changes, err
	})
	result := s.cpuTimes()
	for name := range result {
		result[name] = (result[name] - before[name]) / float64(changes)
	}
	if err == nil {
		err = s.awaitEqualTables()
	}
	if err != nil {
		return nil, err
	}
	micros, err := s.number(s.target, "SELECT l.last_value - f.last_value FROM first_write f, last_write l")
	result["rate"] = 1e6 * float64(changes) / float64(micros)
	return result, err
}

// loadAsBacklog runs the load while the server's streaming process is paused, so that it takes
// no CPU time from the copy. It returns the number of changes.
func (s *shop) loadAsBacklog(streamer, orders int) (changes int, err error) {
	const count = "SELECT pg_stat_force_next_flush(); SELECT sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_user_tables"
	load, err := s.example("load.sql")
	if err == nil {
		err = syscall.Kill(streamer, syscall.SIGSTOP)
	}
	if err != nil {
		return 0, err
	}
	changes, err = s.number(s.source, fmt.Sprintf("\\set orders %d\n%s%s", orders, load, count))
	return changes, errors.Join(err, syscall.Kill(streamer, syscall.SIGCONT))
}

func (s *shop) awaitEqualTables() error {
	want, err := s.source.Query(s.ctx, shopRows)
	if err != nil {
		return err
	}
	return s.await("the tables are equal", func() (bool, error) {
		got, err := s.target.Query(s.ctx, shopRows)
		return slices.Equal(got, want), err
	})
}

// cpuTimes returns microseconds.
func (s *shop) cpuTimes() sample {
	times := make(sample)
	for i, c := range s.conduits {
		own, plugins := c.CPUTime()
		ownName, pluginsName := "workers", "workerPlugins"
		if i == 0 {
			ownName, pluginsName = "conduit", "plugin"
		}
		times[ownName] += float64(own.Microseconds())
		times[pluginsName] += float64(plugins.Microseconds())
	}
	return times
}
