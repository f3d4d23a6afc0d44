package acceptance

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestFloodBlocksTheSenderAndMemoryHolds(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	p := likeConduit.atRate(1)
	p.binary = shipped
	w := startWorker(t, settings{"urls": url}, p)
	push := dialPush(t, url, spcore.PushConfig{})
	for len(w.all()) < 4 {
		sendUntilBlocked(t, push, make([]byte, 1_000_000), 300*time.Millisecond)
	}
	t.Logf("%d MB at the peak, after %d MB were sent", peakMegabytes(t, w.OS.Pid), push.Stats().Plain.Acked)
	is.New(t).True(peakMegabytes(t, w.OS.Pid) < 250)
}

func TestJournalBacklogTakesNoMemory(t *testing.T) {
	t.Parallel()
	url := ipcURL(t)
	stuck := pipeline{binary: shipped, Pipeline: host.Pipeline{Handle: func(ctx context.Context, _ opencdc.Record) { <-ctx.Done() }}}
	w := startWorker(t, settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk"}, stuck)
	push := dialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
	for data, i := make([]byte, 10_000), 0; i < 30_000; i++ {
		check(t, push.SendTimeout(data, kit.Patience))
	}
	check(t, push.Flush(kit.Context(t)))
	t.Logf("%d MB at the peak, with 300 MB in the journal", peakMegabytes(t, w.OS.Pid))
	is.New(t).True(peakMegabytes(t, w.OS.Pid) < 150)
}

func TestJournalThatCannotGrowFailsAndKeepsWhatItHas(t *testing.T) {
	t.Parallel()
	url := ipcURL(t)
	s := settings{"urls": url, "journal.dir": t.TempDir()}
	w := startWorker(t, s, holdAcks)
	push := dialPush(t, url, spcore.PushConfig{})
	sendNumbers(t, push, 0, 10)
	w.await(t, 10)
	check(t, unix.Prlimit(w.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	check(t, push.Send(make([]byte, 10_000)))
	w.log.Await(t, "the journal takes no more")
	kit.Eventually(t, "the pipeline has failed", func() bool { return w.Err() != nil })
	w.Kill()
	expectInOrder(t, startWorker(t, s, pipeline{}).await(t, 10), 10)
}

func TestPluginEndsWithItsHost(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	cmd := exec.Command(os.Args[0], binary)
	cmd.Env = append(os.Environ(), hostEnv+"="+url)
	parent := startCommand(t, cmd)
	parent.stdout.Await(t, "<nil>")
	var pid int
	_, err := fmt.Sscan(parent.stdout.String(), &pid)
	check(t, err)
	parent.kill()
	kit.Eventually(t, "the plugin has ended", func() bool {
		state := procStatus(pid, "State")
		return state == "" || state[0] == 'Z' && procStatus(pid, "Threads") == "1"
	})
	listenPull(t, url, spcore.PullConfig{})
}

func TestFrozenWorkerIsFound(t *testing.T) {
	t.Parallel()
	url, done, records := tcpURL(t), new(sink), numbered(1000)
	frozen := startWorker(t, dial(url), holdAcks)
	s := startSender(t, settings{"urls": url, "mode": "listen", "peerTimeout": "3s"})
	s.writeInBackground(t, records)
	frozen.await(t, 1)
	check(t, frozen.OS.Signal(syscall.SIGSTOP))
	startWorker(t, settings{"urls": url, "mode": "dial", "name": "other"}, pipeline{}.into(done))
	s.expectAcked(t, records)
	done.awaitDistinct(t, len(records))
	s.log.Await(t, "link lost", "peerTimeout")
}
