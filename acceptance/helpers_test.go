package acceptance

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

type settings = map[string]string

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tcpURL(t testing.TB) string { return "tcp://" + kit.FreeAddress(t) }
func ipcURL(t testing.TB) string { return "ipc://" + filepath.Join(kit.ShortDir(t), "s") }

// sink is the far end of pipelines. It keeps what they have handled.
type sink struct {
	mu      sync.Mutex
	changed cond.Cond
	records []opencdc.Record
	counts  map[string]int // by payload
}

func payload(rec opencdc.Record) string {
	if rec.Payload.After == nil {
		return ""
	}
	return string(rec.Payload.After.Bytes())
}

func (s *sink) add(_ context.Context, rec opencdc.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.counts == nil {
		s.counts = make(map[string]int)
	}
	s.records = append(s.records, rec)
	s.counts[payload(rec)]++
	s.changed.Broadcast()
}

func (s *sink) all() []opencdc.Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.records)
}

func (s *sink) awaitUntil(t testing.TB, ready func() bool) []opencdc.Record {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed.Wait(kit.Context(t), &s.mu, ready) != nil {
		t.Fatalf("only %d records arrived, %d of them different", len(s.records), len(s.counts))
	}
	return slices.Clone(s.records)
}

// await waits for n records, and awaitDistinct for n different payloads.
func (s *sink) await(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.records) >= n })
}

func (s *sink) awaitDistinct(t testing.TB, n int) []opencdc.Record {
	t.Helper()
	return s.awaitUntil(t, func() bool { return len(s.counts) >= n })
}

// worker is a source under the test host.
type worker struct {
	*host.Source
	*sink
	log *kit.Log
}

// pipeline is what stands behind a worker. Its zero value acks at once.
type pipeline struct {
	host.Pipeline
	sink   *sink // shared with others, if set
	binary string
}

func newLog(t testing.TB) *kit.Log {
	log := kit.NewLog(t)
	t.Cleanup(func() {
		if log.Count("DATA RACE")+log.Count("panic") > 0 {
			t.Error("the plugin crashed")
		}
	})
	return log
}

func tryWorker(t testing.TB, s settings, p pipeline) (worker, error) {
	w := worker{sink: cmp.Or(p.sink, new(sink)), log: newLog(t)}
	if first := p.Handle; first != nil {
		p.Handle = func(ctx context.Context, rec opencdc.Record) { first(ctx, rec); w.add(ctx, rec) }
	} else {
		p.Handle = w.add
	}
	var err error
	w.Source, err = host.StartSource(kit.Context(t), host.Config{Binary: cmp.Or(p.binary, binary), ID: "worker", Settings: s, Log: w.log}, p.Pipeline)
	if err == nil {
		t.Cleanup(w.Kill)
	}
	return w, err
}

func startWorker(t testing.TB, s settings, p pipeline) worker {
	t.Helper()
	w, err := tryWorker(t, s, p)
	check(t, err)
	return w
}

var (
	holdAcks    = pipeline{Pipeline: host.Pipeline{HoldAcks: true}}
	likeConduit = pipeline{Pipeline: host.Pipeline{AckDelay: host.ConduitAckDelay}}
)

// into returns p with a shared sink.
func (p pipeline) into(s *sink) pipeline {
	p.sink = s
	return p
}

// atRate returns p slowed to so many records a second.
func (p pipeline) atRate(perSecond int) pipeline {
	var next time.Time
	p.Handle = func(ctx context.Context, _ opencdc.Record) {
		if idle := time.Now().Add(-20 * time.Millisecond); next.Before(idle) {
			next = idle
		}
		next = next.Add(time.Second / time.Duration(perSecond))
		select {
		case <-time.After(time.Until(next)):
		case <-ctx.Done():
		}
	}
	return p
}

// sender is a destination under the test host.
type sender struct {
	*host.Destination
	log *kit.Log
}

func startSender(t testing.TB, s settings) sender {
	t.Helper()
	return startSenderOf(t, binary, s)
}

func startSenderOf(t testing.TB, binary string, s settings) sender {
	t.Helper()
	log := newLog(t)
	d, err := host.StartDestination(kit.Context(t), host.Config{Binary: binary, ID: "sender", Settings: s, Log: log})
	check(t, err)
	t.Cleanup(d.Kill)
	return sender{d, log}
}

// writeInBackground goes on until all is written or the plugin ends.
func (s sender) writeInBackground(t testing.TB, records []opencdc.Record) {
	var writing sync.WaitGroup
	writing.Go(func() { _ = s.Write(records...) })
	t.Cleanup(func() {
		s.Kill()
		writing.Wait()
	})
}

func (s sender) acks(t testing.TB, n int) []host.Ack {
	t.Helper()
	acks, err := s.Acks(kit.Context(t), n)
	check(t, err)
	return acks
}

// expectAcked checks that exactly records are acked, in order.
func (s sender) expectAcked(t testing.TB, records []opencdc.Record) {
	t.Helper()
	acks := s.acks(t, len(records))
	for i, ack := range acks {
		if i >= len(records) || ack.Error != "" || string(ack.Position) != string(records[i].Position) {
			t.Fatalf("answer %d of %d is for %q, with error %q", i, len(records), ack.Position, ack.Error)
		}
	}
}

func rawRecord(position string, data []byte) opencdc.Record {
	return opencdc.Record{Position: opencdc.Position(position), Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: opencdc.RawData(data)}}
}

// numbered returns records whose payload is their number, and whose position is "p" before that.
func numbered(n int) (records []opencdc.Record) {
	for i := range n {
		records = append(records, rawRecord("p"+strconv.Itoa(i), []byte(strconv.Itoa(i))))
	}
	return records
}

// expectInOrder checks that the first sight of each number from 0 to n-1 comes in order.
func expectInOrder(t testing.TB, records []opencdc.Record, n int) {
	t.Helper()
	next := 0
	for _, rec := range records {
		if i, err := strconv.Atoi(payload(rec)); err != nil || i > next {
			t.Fatalf("got %.20q before %d", payload(rec), next)
		} else if i == next {
			next++
		}
	}
	if next != n {
		t.Fatalf("got %d of %d", next, n)
	}
}

// abort closes a socket without draining it.
func abort(s interface{ Shutdown(context.Context) error }) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.Shutdown(ctx)
}

func dialPush(t testing.TB, url string, cfg spcore.PushConfig) *spcore.PushSocket {
	t.Helper()
	push, err := spcore.NewPushSocket(cfg)
	check(t, err)
	t.Cleanup(func() { abort(push) })
	check(t, push.Dial(url))
	return push
}

func listenPull(t testing.TB, url string, cfg spcore.PullConfig) *spcore.PullSocket {
	t.Helper()
	cfg.RecvTimeout = kit.Patience
	pull, err := spcore.NewPullSocket(cfg)
	check(t, err)
	t.Cleanup(func() { abort(pull) })
	check(t, pull.Listen(url))
	return pull
}

func recv(t testing.TB, pull *spcore.PullSocket) string {
	t.Helper()
	data, err := pull.Recv()
	check(t, err)
	return string(data)
}

func sendNumbers(t testing.TB, push *spcore.PushSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		check(t, push.SendTimeout([]byte(strconv.Itoa(i)), kit.Patience))
	}
}

// sendUntilBlocked sends numbers, each followed by padding, and returns how many.
func sendUntilBlocked(t testing.TB, push *spcore.PushSocket, padding []byte, blocked time.Duration) int {
	t.Helper()
	check(t, push.WaitPeers(kit.Context(t), 1))
	for n := 0; n*len(padding) < 1<<30; n++ {
		if err := push.SendTimeout(append([]byte(strconv.Itoa(n)), padding...), blocked); errors.Is(err, spcore.ErrTimeout) {
			return n
		} else if err != nil {
			t.Fatal(err)
		}
	}
	t.Fatal("the sender was never blocked")
	return 0
}

// program is a process that ends with the test.
type program struct {
	*exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr *kit.Log
	exited         chan struct{}
}

func startProgram(t testing.TB, name string, args ...string) *program {
	t.Helper()
	return startCommand(t, exec.Command(name, args...))
}

func startCommand(t testing.TB, cmd *exec.Cmd) *program {
	t.Helper()
	p := &program{Cmd: cmd, stdout: new(kit.Log), stderr: newLog(t), exited: make(chan struct{})}
	if p.Stdout == nil {
		p.Stdout = p.stdout
	}
	if p.Stderr == nil {
		p.Stderr = p.stderr
	}
	var err error
	p.stdin, err = p.StdinPipe()
	check(t, err)
	check(t, p.Start())
	go func() {
		_ = p.Wait()
		close(p.exited)
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *program) kill() {
	_ = p.Process.Kill()
	<-p.exited
}

// feed writes to the program's standard input.
func (p *program) feed(t testing.TB, text string) {
	t.Helper()
	_, err := io.WriteString(p.stdin, text)
	check(t, err)
}

// exitStatus ends the program's input, and waits for it.
func (p *program) exitStatus(t testing.TB) int {
	t.Helper()
	p.stdin.Close()
	return p.await(t)
}

func (p *program) await(t testing.TB) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-kit.Context(t).Done():
		t.Fatalf("%s does not end", p.Args)
	}
	return p.ProcessState.ExitCode()
}

// lines returns the numbers as lines of text.
func lines(from, to int) string {
	var text []byte
	for i := from; i < to; i++ {
		text = append(strconv.AppendInt(text, int64(i), 10), '\n')
	}
	return string(text)
}
