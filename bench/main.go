// Command bench measures spcore beside its peers, and the connector in real
// Conduit. It prints Markdown tables; docs/performance.md explains the method.
// Run it from the repository's root, after "make build".
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"strings"
	"time"
)

// bench is one run of the benchmark.
type bench struct {
	ctx       context.Context
	dir       string // for programs and sockets
	runs      int
	seconds   float64
	records   int
	charts    string
	routes    *regexp.Regexp
	roundTrip time.Duration
}

func main() {
	log.SetFlags(0)
	var b bench
	flag.IntVar(&b.runs, "runs", 3, "runs of each contender; the median counts")
	flag.Float64Var(&b.seconds, "seconds", 1, "length of a socket run")
	flag.IntVar(&b.records, "records", 400_000, "records in a pipeline run")
	flag.DurationVar(&b.roundTrip, "round-trip", 20*time.Millisecond, "delay of the distant link, there and back")
	flag.StringVar(&b.charts, "charts", "", "also write the charts to this `folder`, as SVG")
	b.routes = regexp.MustCompile("")
	flag.TextVar(b.routes, "routes", b.routes, "run only the pipelines whose name matches this `pattern`")
	only := flag.String("only", "shop,cpu,shopcpu,throughput,forms,latency,pubsub,reqrep,jetstream,network,fanout,idle,micro,pipelines,spreading,enrich", "the `parts` to run")
	flag.Parse()
	if err := b.run(strings.Split(*only, ",")); err != nil {
		log.Fatal(err)
	}
}

func (b *bench) run(names []string) (err error) {
	var stop context.CancelFunc
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if b.dir, err = os.MkdirTemp("", "sp-bench"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(b.dir) }()
	if err := b.buildPeers(); err != nil {
		return err
	}
	fmt.Printf("%s. Medians of %d runs, ± half their range.\n", machine(), b.runs)
	parts := map[string]func() error{
		"throughput": b.throughput, "forms": b.forms, "latency": b.latency, "fanout": b.fanout,
		"pubsub": b.pubSub, "reqrep": b.reqRep, "idle": b.idle, "micro": b.micro, "pipelines": b.pipelines,
		"jetstream": b.jetStream, "network": b.network, "spreading": b.spreading, "enrich": b.enrich, "cpu": b.cpu,
		"shop": b.shop, "shopcpu": b.shopCPU,
	}
	for _, name := range names {
		if parts[name] == nil {
			return fmt.Errorf("there is no part %q", name)
		}
		if err := parts[name](); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (b *bench) micro() error {
	fmt.Println("\n### Both ends in one process")
	cmd := exec.CommandContext(b.ctx, "go", "test", "-run", "^$", "-bench", ".", "-benchmem", "./spcore")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return cmd.Run()
}
