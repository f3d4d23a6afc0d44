package main

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/split"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

// copier is a way to copy the shop of examples/postgres.
type copier struct {
	name string
	// workers is 0 for a copier that is not ours.
	workers int
	// batched has one pipeline write in batches, and subscribes leaves the work to Postgres.
	batched, subscribes bool
	// apart gives each worker a Conduit of its own, where split has one for all.
	apart, noCatalog bool
	engine           engine
}

func (c copier) String() string { return c.name }
func (c copier) ours() bool     { return c.workers > 0 }

var shopDelays = []time.Duration{0, time.Millisecond, 5 * time.Millisecond}

// shop measures the ways between which a user would choose.
func (b *bench) shop() error {
	copiers := []copier{{name: "Direct pipeline"}, {name: "Direct, in batches", batched: true}, {name: "Postgres subscription", subscribes: true}, {name: "1 worker", workers: 1}}
	for _, workers := range []int{4, 8, 16} {
		copiers = append(copiers, copier{name: fmt.Sprint(workers, " workers"), workers: workers})
	}
	copiers = append(copiers, copier{name: "8 workers, v2 engine", workers: 8, engine: v2Engine})
	columns, rows := []string{""}, make([][]string, len(copiers))
	var groups []barGroup
	for _, delay := range shopDelays {
		results, err := b.copyInTurn(copiers, delay)
		if results == nil {
			return err
		}
		group := barGroup{title: fmt.Sprintf("%d ms for each write", delay.Milliseconds())}
		for i, r := range results {
			group.bars = append(group.bars, bar{copiers[i].name, r["rate"].median, copiers[i].ours()})
			rows[i] = append(rows[i], rate(r["rate"]), ratio(r["rate"], results[0]["rate"]))
		}
		columns, groups = append(columns, group.title, "÷ direct"), append(groups, group)
	}
	table("The shop with its constraints on, changes/s", columns...)
	for i, cells := range rows {
		row(append([]string{copiers[i].name}, cells...)...)
	}
	fmt.Print(textChart(groups))
	return b.saveChart("shop.svg", "Changes per second from Postgres to Postgres", groups)
}

// shopCPU measures where the time for a change goes, when the target takes no longer than it must.
func (b *bench) shopCPU() error {
	copiers := []copier{
		{name: "Direct pipeline"},
		{name: "1 worker", workers: 1, apart: true}, {name: "4 workers", workers: 4, apart: true},
		{name: "1 worker, no `routing.catalog`", workers: 1, apart: true, noCatalog: true},
	}
	results, err := b.copyInTurn(copiers, 0)
	if results == nil {
		return err
	}
	table("The shop with no delay; CPU in µs a change", "", "changes/s", "sender's Conduit", "its plugin", "workers' Conduits", "their plugins")
	for i, r := range results {
		cells := []string{copiers[i].name, rate(r["rate"]), micros(r["conduit"]), "", "", ""}
		if copiers[i].ours() {
			copy(cells[3:], []string{micros(r["plugin"]), micros(r["workers"]), micros(r["workerPlugins"])})
		}
		row(cells...)
	}
	return nil
}

// copyInTurn returns neither figures nor an error if a program is missing.
func (b *bench) copyInTurn(copiers []copier, delay time.Duration) ([]figures, error) {
	if conduit.Find() == "" {
		fmt.Println("\nConduit is missing (CONDUIT or PATH), so no copy of a database is measured.")
		return nil, nil
	}
	results, err := inTurn(b.runs, copiers, func(c copier) (sample, error) { return b.runCopier(c, delay) })
	if errors.Is(err, postgres.ErrMissing) {
		fmt.Printf("\nNo copy of a database is measured: %v.\n", postgres.ErrMissing)
		return nil, nil
	}
	return results, err
}

func (b *bench) runCopier(c copier, delay time.Duration) (sample, error) {
	log.Print(c, ", ", delay)
	s, err := b.openShop(delay)
	if err != nil {
		return nil, err
	}
	defer s.close()
	if c.subscribes {
		err = s.subscribe()
	} else {
		err = c.startPipelines(s)
	}
	if err != nil {
		return nil, err
	}
	return s.measure(c.orders(delay))
}

// orders returns a load that keeps c busy for ten seconds or more on two cores.
func (c copier) orders(delay time.Duration) int {
	const most, perWorkerAtOneMilli = 8000, 1500
	if delay == 0 {
		return most
	}
	return min(most, perWorkerAtOneMilli*max(c.workers, 1)/int(delay.Milliseconds()))
}

func (c copier) startPipelines(s *shop) error {
	pipeline, err := s.example("shop.yaml")
	if err != nil {
		return err
	}
	if c.batched {
		pipeline += "          sdk.batch.size: 1000\n          sdk.batch.delay: 100ms\n"
	}
	if c.workers == 0 {
		return s.startConduit(pipeline, c.engine)
	}
	options := split.Options{Workers: c.workers}
	if c.apart {
		options.URL = "ipc://" + s.dir + "/link"
	}
	files, err := split.Split([]byte(pipeline), options)
	if err != nil {
		return err
	}
	sender := string(files.Sender)
	if c.noCatalog {
		sender = strings.Replace(sender, "routing.catalog:", "# routing.catalog:", 1)
	}
	err = s.startConduit(sender, c.engine)
	for i := 0; c.apart && i < c.workers && err == nil; i++ {
		err = s.startConduit(string(files.Worker), c.engine)
	}
	if err != nil {
		return err
	}
	return s.await("the workers are linked", func() (bool, error) { return s.log.Count("link up") == 2*c.workers, nil })
}
