package main

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
)

// feed is a Conduit that reads a file of lines, and what takes them from it.
type feed struct {
	name string
	v2   bool
	to   taker
}

type taker int

const (
	toFile taker = iota // with no link
	toPull
	toConduit
)

func (f feed) String() string { return f.name }
func (f feed) ours() bool     { return f.to != toFile }

// cpu measures what a record costs a sender with a journal, which is the limit of all its workers together.
func (b *bench) cpu() error {
	if conduit.Find() == "" || runtime.GOOS != "linux" {
		fmt.Println("\nConduit or Linux is missing, so the sender's CPU is not measured.")
		return nil
	}
	jobs, err := b.writeLines()
	if err != nil {
		return err
	}
	table("What one sender can feed; CPU in µs a record", "", "records/s", "its Conduit", "its plugin", "plugin ÷ Conduit")
	feeds := []feed{
		{"default engine, file to file", false, toFile}, {"default engine, to `pull`", false, toPull},
		{"v2, batches of 1,000, file to file", true, toFile}, {"v2, batches of 1,000, to `pull`", true, toPull},
		{"v2, batches of 1,000, to a Conduit", true, toConduit},
	}
	results, err := inTurn(b.runs, feeds, func(f feed) (sample, error) { return b.runFeed(f, jobs) })
	for i, r := range results {
		plugin := []string{"", ""}
		if feeds[i].ours() {
			plugin = []string{micros(r["plugin"]), ratio(r["plugin"], r["conduit"])}
		}
		row(append([]string{feeds[i].name, rate(r["whole"]), micros(r["conduit"])}, plugin...)...)
	}
	return err
}

func (b *bench) runFeed(f feed, jobs string) (sample, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	url, output := "ipc://"+filepath.Join(dir, "link"), filepath.Join(dir, "results.txt")
	source, destination, args := conduit.File(jobs), conduit.File(output), defaultEngine.args
	if f.v2 {
		args = v2Engine.args
		maps.Copy(source.Settings, batches("1000"))
	}
	start := func(name string, source, destination conduit.Connector) (*conduit.Conduit, error) {
		return conduit.Start(conduit.Config{
			Dir: filepath.Join(dir, name), Pipeline: conduit.Pipeline(source, destination), Plugins: []string{"conduit-connector-sp"}, Args: args,
		})
	}
	switch f.to {
	case toPull:
		stop, err := b.startPull(url, output)
		if err != nil {
			return nil, err
		}
		defer stop()
	case toConduit:
		worker, err := start("worker", conduit.SP(pairs{"urls": url}), destination)
		if err != nil {
			return nil, err
		}
		defer worker.KillAll()
	case toFile:
	}
	if f.ours() {
		destination = conduit.SP(atSender())
		destination.Settings["urls"] = url
	}
	sender, err := start("sender", source, destination)
	if err != nil {
		return nil, err
	}
	defer sender.KillAll()

	written := 0
	result, err := b.timeOutput(output, b.records, func([]byte) error { written++; return nil })
	if err == nil && written < b.records { // the journal would have taken more than has arrived
		err = fmt.Errorf("only %d records arrived within %s; lower -records", written, slowLimit)
	}
	if err != nil {
		return nil, err
	}
	own, plugin := sender.CPUTime()
	result["conduit"], result["plugin"] = float64(own.Microseconds())/float64(written), float64(plugin.Microseconds())/float64(written)
	return result, nil
}

// startPull has the command of that name write what arrives at url to a file.
func (b *bench) startPull(url, path string) (stop func(), err error) {
	out, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	cmd := exec.CommandContext(b.ctx, "./conduit-connector-sp", "pull", url)
	cmd.Stdout = out
	return func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}, cmd.Start()
}
