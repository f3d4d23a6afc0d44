package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// slowLimit ends a run that is slow enough to be judged by what it did until then.
const slowLimit = 25 * time.Second

// route is a way from one file to another.
type route struct {
	name string
	// link returns the two ends for an address. Without it, one Conduit copies the file.
	link     func(hostPort string) (out, in conduit.Connector)
	batching map[string]string // of the file source
	conduit  string
	args     []string
	relay    []string // the arguments of a third Conduit between the two, if there is one
	broker   bool     // a NATS server takes the link's address
	missing  bool
}

func (r route) String() string { return r.name }
func (r route) ours() bool     { return strings.HasPrefix(r.name, "sp") }

type pairs = map[string]string

func spLink(plugin string, out, in pairs) func(string) (conduit.Connector, conduit.Connector) {
	return func(hostPort string) (_, _ conduit.Connector) {
		out["urls"], in["urls"] = "tcp://"+hostPort, "tcp://"+hostPort
		return conduit.Connector{Plugin: plugin, Settings: out}, conduit.Connector{Plugin: plugin, Settings: in}
	}
}

func atSender() pairs { return pairs{"journal.dir": "journal", "journal.sync": "500ms"} }

func batches(size string) pairs { return pairs{"sdk.batch.size": size, "sdk.batch.delay": "1s"} }

// routes returns one Conduit alone, then the links whose names match only.
func routes(only *regexp.Regexp) []route {
	const sp = "standalone:sp"
	v2, builtin := v2Engine.args, os.Getenv("CONDUIT_BUILTIN")
	onDisk := pairs{"journal.dir": "journal", "journal.confirm": "disk"}
	all := []route{
		{name: "one Conduit, file to file"},
		{name: "sp, default settings", link: spLink(sp, pairs{}, pairs{})},
		{name: "sp, routing: roundRobin", link: spLink(sp, pairs{"routing": "roundRobin"}, pairs{})},
		{name: "sp, routing: key", link: spLink(sp, pairs{"routing": "key"}, pairs{})},
		{name: "sp, journal", link: spLink(sp, pairs{}, pairs{"journal.dir": "journal"})},
		{name: "sp, zstd", link: spLink(sp, pairs{"compression": "zstd"}, pairs{})},
		{name: "sp, plain link", link: spLink(sp, pairs{"acks": "off"}, pairs{})},
		{name: "sp, plain link, journal", link: spLink(sp, pairs{"acks": "off"}, pairs{"journal.dir": "journal"})},
		{name: "sp, v2 engine, batches of 1,000", link: spLink(sp, pairs{}, pairs{}), batching: batches("1000"), args: v2},
		{name: "sp, v2 engine, batches of 1,000, confirm on disk", link: spLink(sp, pairs{}, onDisk), batching: batches("1000"), args: v2},
		{name: "sp, v2 engine, unbatched, plain link", link: spLink(sp, pairs{"acks": "off"}, pairs{}), args: v2},
		{name: "sp, v2 engine, unbatched, sender's journal", link: spLink(sp, atSender(), pairs{}), args: v2},
		{name: "sp, through a relay under the v2 engine", link: spLink(sp, pairs{}, pairs{}), relay: v2},
		{name: "sp builtin, unbatched, plain link", link: spLink("builtin:sp", pairs{"acks": "off"}, pairs{}), conduit: builtin, missing: builtin == ""},
		{name: "sp builtin, unbatched, sender's journal", link: spLink("builtin:sp", atSender(), pairs{}), conduit: builtin, missing: builtin == ""},
		{name: "sp builtin, batches of 1,000", link: spLink("builtin:sp", batches("1000"), pairs{}), conduit: builtin, missing: builtin == ""},
		{name: "sp builtin, batches of 1,000, confirm on disk", link: spLink("builtin:sp", batches("1000"), onDisk), conduit: builtin, missing: builtin == ""},
	}
	for _, size := range []string{"5000", "10000", "15000"} {
		all = append(all, route{name: "grpc-client and grpc-server, batches of " + size, missing: os.Getenv("GRPC_CONNECTORS") == "",
			link: func(hostPort string) (out, in conduit.Connector) {
				out = conduit.Connector{Plugin: "standalone:grpc-client", Settings: batches(size)}
				out.Settings["url"], out.Settings["mtls.disabled"] = hostPort, "true"
				return out, conduit.Connector{Plugin: "standalone:grpc-server", Settings: pairs{"url": hostPort, "mtls.disabled": "true"}}
			}})
	}
	all = append(all, route{name: "NATS JetStream, file storage", broker: true, missing: os.Getenv("JETSTREAM_CONNECTOR") == "",
		link: func(hostPort string) (out, in conduit.Connector) {
			const plugin = "standalone:nats"
			url := "nats://" + hostPort
			return conduit.Connector{Plugin: plugin, Settings: pairs{"urls": url, "subject": "bench"}},
				conduit.Connector{Plugin: plugin, Settings: pairs{"urls": url, "subject": "bench", "stream": "bench", "durable": "bench"}}
		}})
	return append(all[:1], slices.DeleteFunc(all[1:], func(r route) bool { return !only.MatchString(r.name) })...)
}

func (b *bench) pipelines() error {
	if conduit.Find() == "" {
		fmt.Println("\nConduit is missing (CONDUIT or PATH), so no pipeline is measured.")
		return nil
	}
	jobs, err := b.writeLines()
	if err != nil {
		return err
	}
	table(fmt.Sprintf("Pipelines, %d lines of 100 B, records/s", b.records), "", "whole job", "÷ one Conduit", "second half", "÷ one Conduit")
	all := routes(b.routes)
	results, err := inTurn(b.runs, all, func(r route) (sample, error) { return b.runRoute(r, jobs) })
	for i, r := range results {
		row(all[i].name, rate(r["whole"]), ratio(r["whole"], results[0]["whole"]), rate(r["late"]), ratio(r["late"], results[0]["late"]))
	}
	return err
}

// writeLines returns the path of a file with a line of 100 B for each record.
func (b *bench) writeLines() (string, error) {
	path := filepath.Join(b.dir, "jobs.txt")
	return path, os.WriteFile(path, bytes.Repeat([]byte(strings.Repeat("x", 99)+"\n"), b.records), 0o600)
}

func (b *bench) runRoute(r route, jobs string) (sample, error) {
	if r.missing {
		return nil, nil
	}
	log.Print(r)
	address, release, err := kit.ReserveAddress()
	if err != nil {
		return nil, err
	}
	defer release()
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	plugins, _ := filepath.Glob(filepath.Join(cmp.Or(os.Getenv("GRPC_CONNECTORS"), dir), "*"))
	if r.broker {
		stop, err := b.startBroker(address, "file")
		if err != nil {
			return nil, err
		}
		defer stop()
		plugins = []string{os.Getenv("JETSTREAM_CONNECTOR")}
	}
	output := filepath.Join(dir, "results.txt")
	source, destination := conduit.File(jobs), conduit.File(output)
	maps.Copy(source.Settings, r.batching)
	pipelines := []string{conduit.Pipeline(source, destination)}
	if r.link != nil {
		out, in := r.link(address)
		pipelines = []string{conduit.Pipeline(in, destination), conduit.Pipeline(source, out)}
	}
	args := [][]string{r.args, r.args, r.relay}
	if r.relay != nil {
		beyond, release, err := kit.ReserveAddress()
		if err != nil {
			return nil, err
		}
		defer release()
		end := func(hostPort string) conduit.Connector { return conduit.SP(pairs{"urls": "tcp://" + hostPort}) }
		pipelines[0] = conduit.Pipeline(end(beyond), destination)
		pipelines = append(pipelines, conduit.Pipeline(end(address), end(beyond)))
	}
	for i, pipeline := range pipelines {
		c, err := conduit.Start(conduit.Config{
			Binary: r.conduit, Dir: filepath.Join(dir, fmt.Sprint(i)), Pipeline: pipeline,
			Plugins: append(plugins, "conduit-connector-sp"), Args: args[i],
		})
		if err != nil {
			return nil, err
		}
		defer c.KillAll()
	}
	return b.timeOutput(output, b.records, func([]byte) error { return nil })
}

// timeOutput follows a file from its first line to its last, and has each checked.
func (b *bench) timeOutput(path string, lines int, check func(line []byte) error) (sample, error) {
	type mark struct {
		at    time.Time
		lines int
	}
	start := time.Now()
	deadline := start.Add(2 * stallTime)
	tail, marks, written := conduit.Tail{Path: path}, []mark(nil), 0
	for tick := time.Tick(20 * time.Millisecond); written < lines && time.Since(start) < slowLimit; {
		select {
		case <-tick:
		case <-b.ctx.Done():
			return nil, b.ctx.Err()
		}
		added, err := tail.Lines()
		for _, line := range added {
			err = cmp.Or(err, check(line))
		}
		if err != nil {
			return nil, err
		}
		if len(added) > 0 {
			deadline = time.Now().Add(stallTime)
		} else if time.Now().After(deadline) {
			return nil, fmt.Errorf("%w after %d records", errStalled, written)
		}
		if written += len(added); written > 0 {
			marks = append(marks, mark{time.Now(), written})
		}
	}
	if len(marks) < 3 {
		return nil, errors.New("too quick to time; raise -records")
	}
	first, middle, last := marks[0], marks[len(marks)/2], marks[len(marks)-1]
	since := func(s mark) float64 { return float64(last.lines-s.lines) / last.at.Sub(s.at).Seconds() }
	return sample{"whole": since(first), "late": since(middle)}, nil
}
