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
	"runtime"
	"slices"
	"strings"
)

// bench is one run of the benchmark.
type bench struct {
	ctx     context.Context
	dir     string // for programs and sockets
	runs    int
	seconds float64
	records int
	chart   string
	routes  *regexp.Regexp
}

func main() {
	log.SetFlags(0)
	var b bench
	flag.IntVar(&b.runs, "runs", 3, "runs of each contender; the median counts")
	flag.Float64Var(&b.seconds, "seconds", 1, "length of a socket run")
	flag.IntVar(&b.records, "records", 400_000, "records in a pipeline run")
	flag.StringVar(&b.chart, "chart", "", "write the throughput chart to this SVG `file`")
	b.routes = regexp.MustCompile("")
	flag.TextVar(b.routes, "routes", b.routes, "run only the pipelines whose name matches this `pattern`")
	only := flag.String("only", "throughput,forms,latency,pubsub,reqrep,fanout,idle,micro,pipelines", "the `parts` to run")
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
	fmt.Printf("%s, %s/%s, %d CPUs; medians of %d runs\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), b.runs)
	parts := map[string]func() error{
		"throughput": b.throughput, "forms": b.forms, "latency": b.latency, "fanout": b.fanout,
		"pubsub": b.pubSub, "reqrep": b.reqRep, "idle": b.idle, "micro": b.micro, "pipelines": b.pipelines,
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

// figures are the results of a run, by name.
type figures map[string]float64

// inTurn runs each contender once per round, so that a change in the machine's
// speed hits all alike, and returns each one's medians. A run that returns no
// figures marks its contender as missing.
func (b *bench) inTurn(contenders int, run func(contender int) (figures, error)) ([]figures, error) {
	samples := make([]map[string][]float64, contenders)
	for round := range b.runs * contenders {
		i := round % contenders
		result, err := run(i)
		if err != nil {
			return nil, err
		}
		if samples[i] == nil {
			samples[i] = make(map[string][]float64)
		}
		for name, value := range result {
			samples[i][name] = append(samples[i][name], value)
		}
	}
	medians := make([]figures, contenders)
	for i := range medians {
		medians[i] = make(figures)
		for name, values := range samples[i] {
			slices.Sort(values)
			medians[i][name] = values[len(values)/2]
		}
	}
	return medians, nil
}
