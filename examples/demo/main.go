// Command demo runs the pipelines of examples/producer-listens: one producer and
// three pinned workers on acknowledged links. It kills a worker part-way, and
// fails if a record is missing.
//
//	demo PLUGIN EXAMPLES_DIR
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	jobs    = 60_000
	workers = 3
	timeout = 2 * time.Minute

	exampleAddress        = "127.0.0.1:5555"
	jobsFile, resultsFile = "jobs.txt", "results.txt"
)

// node is a running pipeline.
type node interface {
	Stop(ctx context.Context) error
	Kill()
}

// runner starts a pipeline, given as text, in the working directory dir.
type runner func(ctx context.Context, pipeline, dir string, log *os.File) (node, error)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: demo PLUGIN EXAMPLES_DIR")
	}
	root, err := os.MkdirTemp("", "sp-demo")
	if err == nil {
		err = run(os.Args[1], filepath.Join(os.Args[2], "producer-listens"), root)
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
	if err := writeJobs(filepath.Join(root, jobsFile)); err != nil {
		return err
	}
	address, release, err := kit.ReserveAddress()
	if err != nil {
		return err
	}
	defer release()
	start := inTestHost(plugin)
	if found := conduit.Find(); found != "" {
		fmt.Println("Running in real Conduit:", found)
		start = inConduit(plugin)
	} else {
		fmt.Println("No Conduit in CONDUIT or on PATH: running the plugin in the test host, which acks once a second as Conduit does.")
	}

	var nodes []node
	var results results
	for i := range workers + 1 {
		dir, file := root, "producer.yaml"
		if i > 0 {
			dir, file = filepath.Join(root, "worker"+strconv.Itoa(i)), "worker.yaml"
			results.follow(filepath.Join(dir, resultsFile))
		}
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		logFile, err := os.Create(filepath.Join(dir, "log.txt"))
		if err != nil {
			return err
		}
		defer logFile.Close()
		pipeline, err := os.ReadFile(filepath.Join(examples, file))
		if err != nil {
			return err
		}
		n, err := start(ctx, strings.ReplaceAll(string(pipeline), exampleAddress, address), dir, logFile)
		if err != nil {
			return err
		}
		defer n.Kill()
		nodes = append(nodes, n)
	}
	fmt.Printf("One producer spreads %d records over %d pinned workers.\n", jobs, workers)

	if err := results.await(ctx, jobs/3); err != nil {
		return err
	}
	nodes[workers].Kill()
	fmt.Printf("Killed worker %d with SIGKILL after %d records.\n", workers, results.distinct)
	if err := results.await(ctx, jobs); err != nil {
		return err
	}
	results.print()

	for _, n := range nodes[:workers] {
		err = errors.Join(err, n.Stop(ctx))
	}
	return err
}

func writeJobs(path string) error {
	var lines []byte
	for i := range jobs {
		lines = append(strconv.AppendInt(lines, int64(i), 10), '\n')
	}
	return os.WriteFile(path, lines, 0o600)
}
