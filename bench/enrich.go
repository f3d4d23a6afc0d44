package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	stock "go.nanomsg.org/mangos/v3"
	"go.nanomsg.org/mangos/v3/protocol/rep"
	_ "go.nanomsg.org/mangos/v3/transport/tcp" // for the workers

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	jobTime = 20 * time.Millisecond
	// A run has about ten seconds' work for each worker.
	jobsEach = 500
)

// step is a way to have each line of a file worked on, and written in its order.
type step struct {
	webhook bool
	workers int
	engine  engine
}

type engine struct {
	name string
	args []string
}

var defaultEngine, v2Engine = engine{name: "default"}, engine{"v2", []string{"--preview.pipeline-arch-v2"}}

func (s step) ours() bool { return !s.webhook }

func (s step) String() string {
	return fmt.Sprintf("%d workers, webhook %t, %s engine", s.workers, s.webhook, s.engine.name)
}

// enrich compares stock REP workers behind reply.urls with Conduit's processor for HTTP.
func (b *bench) enrich() error {
	if conduit.Find() == "" {
		fmt.Println("\nConduit is missing (CONDUIT or PATH), so reply.urls is not measured.")
		return nil
	}
	table(fmt.Sprintf("Jobs of %s, results in order, records/s", jobTime),
		"engine", "sp, 1 worker", "sp, 16", "÷ one", "webhook.http, 1 worker", "webhook.http, 16", "÷ one")
	for _, e := range []engine{defaultEngine, v2Engine} {
		r, err := inTurn(b.runs, []step{{false, 1, e}, {false, 16, e}, {true, 1, e}, {true, 16, e}}, b.runStep)
		if err != nil {
			return err
		}
		cells := func(one, many figures) []string {
			return []string{rate(one["rate"]), rate(many["rate"]), ratio(many["rate"], one["rate"])}
		}
		row(slices.Concat([]string{e.name}, cells(r[0], r[1]), cells(r[2], r[3]))...)
	}
	return nil
}

func (b *bench) runStep(s step) (sample, error) {
	address, release, err := kit.ReserveAddress()
	if err != nil {
		return nil, err
	}
	defer release()
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	var jobs []byte
	for i := range s.workers * jobsEach {
		jobs = fmt.Appendln(jobs, i)
	}
	if err := os.WriteFile(filepath.Join(dir, "jobs.txt"), jobs, 0o600); err != nil {
		return nil, err
	}
	serve := serveREP
	if s.webhook {
		serve = serveHTTP
	}
	stop, err := serve(address, s.workers)
	if err != nil {
		return nil, err
	}
	defer stop()
	c, err := conduit.Start(conduit.Config{Dir: dir, Pipeline: s.pipeline(address), Plugins: []string{"conduit-connector-sp"}, Args: s.engine.args})
	if err != nil {
		return nil, err
	}
	defer c.KillAll()

	next := 0
	timed, err := b.timeOutput(filepath.Join(dir, "results.txt"), s.workers*jobsEach, func(line []byte) error {
		if want := strconv.Itoa(next) + "!"; string(line) != want {
			return fmt.Errorf("got %q in the place of %q", line, want)
		}
		next++
		return nil
	})
	return sample{"rate": timed["whole"]}, err
}

func (s step) pipeline(address string) string {
	jobs, results := conduit.File("jobs.txt"), conduit.File("results.txt")
	results.Settings["sdk.record.format"], results.Settings["sdk.record.format.options"] = "template", `{{ printf "%s" .Payload.After }}`
	if s.webhook {
		return conduit.Pipeline(jobs, results, fmt.Sprintf(
			`processors: [{id: work, plugin: webhook.http, workers: %d, settings: {request.url: "http://%s", request.method: POST, request.body: '{{ printf "%%s" .Payload.After }}'}}]`,
			s.workers, address))
	}
	spread := atSender()
	maps.Copy(spread, pairs{"protocol": "req", "urls": "tcp://" + address, "mode": "listen", "minPeers": strconv.Itoa(s.workers), "reply.urls": "ipc://results.sock"})
	return conduit.Together(conduit.Pipeline(jobs, conduit.SP(spread)), conduit.Pipeline(conduit.SP(pairs{"urls": "ipc://results.sock"}), results))
}

func doJob(job []byte) []byte {
	time.Sleep(jobTime)
	return append(job, '!')
}

// serveREP starts workers of mangos, each of which does one job at a time.
func serveREP(address string, workers int) (stop func(), err error) {
	var running sync.WaitGroup
	var sockets []io.Closer
	stop = func() {
		for _, socket := range sockets {
			socket.Close()
		}
		running.Wait()
	}
	for range workers {
		socket, err := rep.NewSocket()
		if err == nil {
			sockets = append(sockets, socket)
			err = socket.DialOptions("tcp://"+address, map[string]any{stock.OptionDialAsynch: true})
		}
		if err != nil {
			stop()
			return nil, err
		}
		running.Go(func() {
			for job, err := socket.Recv(); err == nil; job, err = socket.Recv() {
				_ = socket.Send(doJob(job)) // a lost reply shows as a stall
			}
		})
	}
	return stop, nil
}

// serveHTTP takes any number of jobs at once.
func serveHTTP(address string, _ int) (stop func(), err error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	server := &http.Server{ReadTimeout: stallTime, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		job, _ := io.ReadAll(r.Body) // a short one shows as a wrong result
		_, _ = w.Write(doJob(job))
	})}
	var running sync.WaitGroup
	running.Go(func() { _ = server.Serve(listener) })
	return func() {
		server.Close()
		running.Wait()
	}, nil
}
