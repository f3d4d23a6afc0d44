package plugin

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

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestFloodBlocksTheSenderAndMemoryHolds(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	p := harness.LikeConduit.AtRate(1)
	p.Binary = harness.Shipped()
	w := harness.StartWorker(t, harness.Settings{"urls": url}, p)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	for len(w.All()) < 4 {
		harness.SendUntilBlocked(t, push, make([]byte, 1_000_000), 300*time.Millisecond)
	}
	t.Logf("%d MB at the peak, after %d MB were sent", harness.PeakMegabytes(t, w.OS.Pid), push.Stats().Plain.Acked)
	is.New(t).True(harness.PeakMegabytes(t, w.OS.Pid) < 250)
}

func TestJournalBacklogTakesNoMemory(t *testing.T) {
	t.Parallel()
	url := harness.IPCURL(t)
	stuck := harness.Pipeline{Binary: harness.Shipped(), Pipeline: host.Pipeline{Handle: func(ctx context.Context, _ opencdc.Record) { <-ctx.Done() }}}
	w := harness.StartWorker(t, harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk"}, stuck)
	push := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
	for data, i := make([]byte, 10_000), 0; i < 30_000; i++ {
		harness.Check(t, push.SendTimeout(data, kit.Timeout))
	}
	harness.Check(t, push.Flush(kit.Context(t)))
	t.Logf("%d MB at the peak, with 300 MB in the journal", harness.PeakMegabytes(t, w.OS.Pid))
	is.New(t).True(harness.PeakMegabytes(t, w.OS.Pid) < 150)
}

func TestJournalThatCannotGrowFailsAndKeepsWhatItHas(t *testing.T) {
	t.Parallel()
	url := harness.IPCURL(t)
	s := harness.Settings{"urls": url, "journal.dir": t.TempDir()}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	harness.SendNumbers(t, push, 0, 10)
	w.Await(t, 10)
	harness.Check(t, unix.Prlimit(w.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	harness.Check(t, push.Send(make([]byte, 10_000)))
	w.Log.Await(t, "the journal takes no more")
	kit.Eventually(t, "the pipeline has failed", func() bool { return w.Err() != nil })
	w.Kill()
	harness.ExpectInOrder(t, harness.StartWorker(t, s, harness.Pipeline{}).Await(t, 10), 10)
}

func TestPluginEndsWithItsHost(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	cmd := exec.Command(os.Args[0], harness.Binary())
	cmd.Env = append(os.Environ(), hostEnv+"="+url)
	parent := harness.StartCommand(t, cmd)
	parent.Out.Await(t, "<nil>")
	var pid int
	_, err := fmt.Sscan(parent.Out.String(), &pid)
	harness.Check(t, err)
	parent.Kill()
	kit.Eventually(t, "the plugin has ended", func() bool {
		state := harness.ProcStatus(pid, "State")
		return state == "" || state[0] == 'Z' && harness.ProcStatus(pid, "Threads") == "1"
	})
	harness.ListenPull(t, url, spcore.PullConfig{})
}

func TestFrozenWorkerIsFound(t *testing.T) {
	t.Parallel()
	url, done, records := harness.TCPURL(t), new(harness.Sink), harness.Numbered(1000)
	frozen := harness.StartWorker(t, harness.Dialing(url), harness.HoldAcks)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "peerTimeout": "3s"})
	s.WriteInBackground(t, records)
	frozen.Await(t, 1)
	harness.Check(t, frozen.OS.Signal(syscall.SIGSTOP))
	harness.StartWorker(t, harness.Settings{"urls": url, "mode": "dial", "name": "other"}, harness.Pipeline{}.Into(done))
	s.ExpectAcked(t, records)
	done.AwaitDistinct(t, len(records))
	s.Log.Await(t, "link lost", "peerTimeout")
}
