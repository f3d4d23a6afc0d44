package conduit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// A stopCase is a sender that is stopped while one peer has work to do.
type stopCase struct {
	transport string
	peer      string // "acked" is ours on an acknowledged link; the others are stock programs
	speed     string // "slow" reads steadily for longer than stopTimeout; "frozen" reads only after the stop
	way       string
	want      string
}

const (
	stopTimeout = 3 * time.Second
	slowWork    = stopTimeout + 2*time.Second
	// stopJobs of stopJobSize are more than a peer's buffers take, and fewer than the sender's do.
	stopJobs    = 50
	stopJobSize = 5000
)

// The outcomes of a stop, as docs/guarantees.md names them.
const (
	delivered = "delivered"            // the peer has everything, and nothing was reported
	unread    = "reported as unread"   // what counts as delivered may be lost
	left      = "left for later"       // reported, and not acked
	kept      = "kept in the journal"  // acked, and delivered after the next start
	deadEnd   = "in dead-letter queue" // and the log says so
)

func stopCases() (cases []stopCase) {
	for _, transport := range []string{"tcp", "ipc", "tls+tcp", "ws"} {
		for _, peer := range []string{"acked", "nngcat", "nanocat"} {
			if peer == "nanocat" && harness.UsesTLS(transport) {
				continue
			}
			frozen := map[bool]string{true: left, false: unread}[peer == "acked"]
			for _, way := range []string{"Close", "push", "shutdown"} {
				cases = append(cases,
					stopCase{transport, peer, "fast", way, delivered},
					stopCase{transport, peer, "slow", way, delivered},
					stopCase{transport, peer, "frozen", way, frozen})
			}
		}
		cases = append(cases, stopCase{transport, "acked", "frozen", "shutdown with a journal", kept})
	}
	return append(cases,
		stopCase{"tcp", "acked", "absent", "Close", left},
		stopCase{"tcp", "acked", "absent", "shutdown", left},
		stopCase{"tcp", "acked", "absent", "shutdown with a journal", kept},
		stopCase{"tcp", "acked", "absent", "signal", left},
		stopCase{"tcp", "acked", "absent", "signal with a DLQ", deadEnd},
		stopCase{"tcp", "acked", "absent", "signal with a DLQ with a journal", kept},
		stopCase{"tcp", "acked", "absent", "signal v2 with a DLQ", left},
		stopCase{"tcp", "acked", "absent", "signal v2 with a DLQ with a journal", kept},
		stopCase{"ws", "acked", "frozen", "signal", left},
		stopCase{"ipc", "nanocat", "slow", "signal", delivered},
		stopCase{"ipc", "nanocat", "slow", "signal v2", delivered},
		stopCase{"ipc", "nngcat", "frozen", "signal v2", unread},
	)
}

// TestStops checks that every stop ends, and that what it reports is true.
func TestStops(t *testing.T) {
	// The cases mostly wait, so more run at once than there are CPUs.
	var running sync.WaitGroup
	slots := make(chan struct{}, 8)
	for _, c := range stopCases() {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			t.Run(strings.Join([]string{c.way, c.transport, c.peer, c.speed}, "/"), c.run)
		})
	}
	running.Wait()
}

func (c stopCase) run(t *testing.T) {
	r := &stopRun{stopCase: c, jobs: stopJobs, size: stopJobSize, thawed: make(chan struct{})}
	if c.speed == "absent" {
		r.jobs, r.size = 3000, 10 // more than Conduit's streams hold
	}
	if c.want == unread && c.transport != "ipc" {
		r.size *= 8 // what has reached the peer's host is safe on TCP
	}
	r.url = c.transport + "://" + kit.FreeAddress(t)
	if c.transport == "ipc" {
		r.url = harness.IPCURL(t)
	}
	if harness.UsesTLS(c.transport) {
		ca := kit.NewCA(t)
		id := ca.Issue(t, "localhost", time.Hour)
		r.tls = spcore.TLSConfig{CAFile: ca.CertFile, CertFile: id.CertFile, KeyFile: id.KeyFile}
	}
	if c.speed != "absent" {
		r.startPeer(t)
	}
	way, _, _ := strings.Cut(c.way, " ")
	outcome, resume := map[string]func(*testing.T) (string, func()){
		"Close": r.closeSocket, "push": r.pushCommand, "shutdown": r.shutDownHost, "signal": r.signalConduit,
	}[way](t)
	is.New(t).Equal(outcome, c.want)
	if outcome == unread || outcome == left && resume == nil {
		return
	}
	close(r.thawed)
	if c.speed == "absent" {
		r.startPeer(t)
	}
	if outcome != delivered {
		resume()
	}
	r.got.AwaitDistinct(t, r.jobs)
}

type stopRun struct {
	stopCase
	url        string
	tls        spcore.TLSConfig
	jobs, size int
	got        harness.Sink
	thawed     chan struct{}
}

func (r *stopRun) job(i int) string { return fmt.Sprintf("%0*d", r.size, i) }

func (r *stopRun) text() string {
	var text strings.Builder
	for i := range r.jobs {
		text.WriteString(r.job(i) + "\n")
	}
	return text.String()
}

// work takes the time that the peer needs before its next job.
func (r *stopRun) work(ctx context.Context) {
	var done <-chan time.Time
	switch r.speed {
	case "slow":
		done = time.After(slowWork / stopJobs)
	case "frozen":
	default:
		return
	}
	select {
	case <-done:
	case <-r.thawed:
	case <-ctx.Done():
	}
}

func (r *stopRun) startPeer(t *testing.T) {
	var working sync.WaitGroup
	t.Cleanup(working.Wait)
	next := r.startReceiving(t)
	working.Go(func() {
		for {
			r.work(t.Context())
			job, err := next()
			if err != nil {
				return
			}
			r.got.Add(t.Context(), harness.RawRecord("", job))
		}
	})
}

func (r *stopRun) startReceiving(t *testing.T) (next func() ([]byte, error)) {
	if r.peer == "acked" {
		return harness.ListenPull(t, r.url, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{TLS: r.tls}}).Recv
	}
	args := []string{"--pull", "--bind", r.url}
	if harness.UsesTLS(r.url) {
		args = append(args, "--cacert", r.tls.CAFile, "--cert", r.tls.CertFile, "--key", r.tls.KeyFile)
	}
	return harness.StartStockReader(t, r.peer, args...)
}

func (r *stopRun) closeSocket(t *testing.T) (string, func()) {
	push := harness.DialPush(t, r.url, spcore.PushConfig{Acks: spcore.AcksAuto, SendQueueSize: r.jobs, Options: spcore.Options{DrainTimeout: stopTimeout, TLS: r.tls}})
	if r.speed != "absent" {
		harness.Check(t, push.WaitPeers(kit.Context(t), 1))
	}
	for i := range r.jobs {
		harness.Check(t, push.Send([]byte(r.job(i))))
	}
	err := push.Close()
	switch {
	case errors.Is(err, spcore.ErrUnread):
		return unread, nil
	case errors.As(err, new(*spcore.UndeliveredError)):
		return left, nil
	}
	harness.Check(t, err)
	return delivered, nil
}

func (r *stopRun) pushCommand(t *testing.T) (string, func()) {
	args := []string{"push", r.url, "--drain-timeout", stopTimeout.String()}
	if harness.UsesTLS(r.url) {
		args = append(args, "--tls-ca-file", r.tls.CAFile, "--tls-cert-file", r.tls.CertFile, "--tls-key-file", r.tls.KeyFile)
	}
	if r.speed == "frozen" {
		args = append(args, "--timeout", stopTimeout.String()) // it waits for confirmations for ever
	}
	push := harness.StartProgram(t, harness.Shipped(), args...)
	push.Feed(t, r.text())
	switch status := push.ExitStatus(t); {
	case status == 0:
		return delivered, nil
	case status == 1 && push.ErrOut.Count("may not have read all") > 0:
		return unread, nil
	case status == 1 && push.ErrOut.Count("lines are confirmed") > 0:
		return left, nil
	}
	return push.ErrOut.String(), nil
}

func (r *stopRun) settings(t *testing.T) harness.Settings {
	s := harness.Settings{"urls": r.url, "drainTimeout": stopTimeout.String()}
	if harness.UsesTLS(r.url) {
		s["tls.caFile"], s["tls.certFile"], s["tls.keyFile"] = r.tls.CAFile, r.tls.CertFile, r.tls.KeyFile
	}
	if strings.Contains(r.way, "journal") {
		s["journal.dir"] = t.TempDir()
	}
	return s
}

// awaitStart waits until a sender has the first record.
func (r *stopRun) awaitStart(t *testing.T, log *kit.Log) {
	if r.speed == "absent" {
		log.Await(t, "waiting for a worker")
	} else {
		log.Await(t, "link up")
	}
}

// logged returns the outcome that a sender's log reports.
func logged(log *kit.Log) string {
	switch {
	case log.Count("which may be lost") > 0:
		return unread
	case log.Count("stay in the journal") > 0:
		return kept
	case log.Count("undelivered records", "next start", "journal.dir") > 0:
		return left
	}
	return delivered
}

// shutDownHost does what Conduit's default engine does at a signal.
func (r *stopRun) shutDownHost(t *testing.T) (string, func()) {
	cfg, records := r.settings(t), make([]opencdc.Record, r.jobs)
	for i := range records {
		records[i] = harness.RawRecord(strconv.Itoa(i), []byte(r.job(i)))
	}
	s := harness.StartSender(t, cfg)
	s.WriteInBackground(t, records)
	r.awaitStart(t, s.Log)
	s.Registry.Close()
	acks := s.AwaitAcks(t, len(records))
	harness.Check(t, s.Stop(kit.Context(t)))
	if i := slices.IndexFunc(acks, func(ack host.Ack) bool { return ack.Error != "" }); i >= 0 {
		records = records[i:]
	} else {
		records = nil
	}
	return logged(s.Log), func() { harness.StartSender(t, cfg).WriteInBackground(t, records) }
}

func (r *stopRun) signalConduit(t *testing.T) (string, func()) {
	var extra, args []string
	if strings.Contains(r.way, "DLQ") {
		extra = []string{`dead-letter-queue: {plugin: "builtin:file", settings: {path: failed.txt}, window-size: 0, window-nack-threshold: 0}`}
	}
	if strings.Contains(r.way, "v2") {
		args = []string{v2Engine}
	}
	cfg := r.settings(t)
	cfg["status.url"] = harness.IPCURL(t)
	c := newConduit(t, producerPipeline(cfg, extra...), args...).withJobs(t, r.text()).start(t)
	r.awaitStart(t, c.log)
	if r.speed != "absent" {
		kit.Eventually(t, "Conduit has read every job", func() bool { return harness.FirstPeer(t, cfg["status.url"]).Sent >= uint64(r.jobs) })
	}
	c.stop(t)

	outcome := logged(c.log)
	for line := range strings.Lines(c.file("failed.txt")) {
		var failed struct {
			Payload struct{ After opencdc.Record }
		}
		harness.Check(t, json.Unmarshal([]byte(line), &failed))
		r.got.Add(t.Context(), failed.Payload.After)
		if c.log.Count("they go to the pipeline's dead-letter queue") > 0 {
			outcome = deadEnd
		}
	}
	if outcome != deadEnd {
		is.New(t).Equal(c.file("failed.txt"), "")
	}
	return outcome, func() { c.start(t) }
}
