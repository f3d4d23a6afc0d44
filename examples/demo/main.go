// Command demo runs the pipelines of examples/keyed under a steady load. It kills
// one of three workers and adds another, and fails if an update is lost or out of order.
//
//	demo PLUGIN EXAMPLES_DIR
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/keyed"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	// The load is a burst of updates at each tick, unless maxAhead are unwritten.
	burst, tick, maxAhead = 100, 20 * time.Millisecond, 10_000
	// Each act lasts until a worker has written this many more.
	act     = 4000
	timeout = 3 * time.Minute
)

// node is a running pipeline.
type node interface {
	Stop(ctx context.Context) error
	Kill()
}

// runner starts a pipeline, given as text, in the working directory dir.
type runner func(ctx context.Context, pipeline, dir string, log *os.File) (node, error)

type demo struct {
	*keyed.Run
	examples, root, address string
	runner                  runner
	nodes                   map[string]node
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: demo PLUGIN EXAMPLES_DIR")
	}
	root, err := os.MkdirTemp("", "sp-demo")
	if err == nil {
		err = run(os.Args[1], os.Args[2], root)
	}
	if err != nil {
		log.Fatalf("The demo failed: %v\nIts files and logs are in %s", err, root)
	}
	_ = os.RemoveAll(root)
}

func run(plugin, examples, root string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	address, release, err := kit.ReserveAddress()
	if err != nil {
		return err
	}
	defer release()
	d := &demo{examples: examples, root: root, address: address, runner: inTestHost(plugin), nodes: map[string]node{}}
	if d.Run, err = keyed.Start(root); err != nil {
		return err
	}
	defer d.Close()
	if found := conduit.Find(); found != "" {
		fmt.Println("Running in real Conduit:", found)
		d.runner = inConduit(plugin)
	} else {
		fmt.Println("No Conduit in CONDUIT or on PATH: running the plugin in the test host, which acks once a second as Conduit does.")
	}
	defer func() {
		for _, n := range d.nodes {
			n.Kill()
		}
	}()
	return d.play(ctx)
}

func (d *demo) play(ctx context.Context) error {
	if err := d.start(ctx, keyed.Producer, "a", "b", "c"); err != nil {
		return err
	}
	fmt.Println("One producer spreads updates over the workers a, b and c.")
	if err := d.loadUntil(ctx, "c"); err != nil {
		return err
	}
	d.nodes["c"].Kill()
	fmt.Printf("Killed c with SIGKILL after %d updates.\n", d.Written)
	if err := d.loadUntil(ctx, "a"); err != nil {
		return err
	}
	if err := d.start(ctx, "d"); err != nil {
		return err
	}
	fmt.Printf("Added d after %d updates.\n", d.Written)
	if err := d.loadUntil(ctx, "d"); err != nil {
		return err
	}
	err := d.follow(ctx, 0, func() bool { return d.Lost() == 0 })
	for _, name := range []string{keyed.Producer, "a", "b", "d"} {
		err = errors.Join(err, d.nodes[name].Stop(ctx))
	}
	err = errors.Join(err, d.Read())
	for _, name := range slices.Sorted(maps.Keys(d.Shares)) {
		fmt.Printf("  %s wrote %d\n", name, d.Shares[name])
	}
	fmt.Printf("%s.\n", d.Run)
	return errors.Join(err, d.Err())
}

func (d *demo) start(ctx context.Context, names ...string) error {
	for _, name := range names {
		dir := filepath.Join(d.root, name)
		pipeline, err := keyed.Pipeline(d.examples, name, d.address)
		if err = errors.Join(err, os.MkdirAll(dir, 0o700)); err != nil {
			return err
		}
		logFile, err := os.Create(filepath.Join(dir, "log")) // stays open until the demo ends
		if err != nil {
			return err
		}
		n, err := d.runner(ctx, pipeline, dir, logFile)
		if err != nil {
			return err
		}
		d.nodes[name] = n
	}
	return nil
}

// loadUntil keeps up the load for one act of that worker.
func (d *demo) loadUntil(ctx context.Context, worker string) error {
	goal := d.Shares[worker] + act
	return d.follow(ctx, burst, func() bool { return d.Shares[worker] >= goal })
}

// follow sends n updates at each tick, and reads the results until done.
func (d *demo) follow(ctx context.Context, n int, done func() bool) error {
	for ticks := time.Tick(tick); !done(); {
		select {
		case <-ticks:
		case <-ctx.Done():
			return fmt.Errorf("%d of %d updates are written: %w", d.Written, d.Sent, ctx.Err())
		}
		if err := errors.Join(d.Send(min(n, maxAhead-d.Lost())), d.Read()); err != nil {
			return err
		}
	}
	return nil
}
