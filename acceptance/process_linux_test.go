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
	url := TCPURL(t)
	p := LikeConduit.AtRate(1)
	p.Binary = Shipped()
	w := StartWorker(t, Settings{"urls": url}, p)
	push := DialPush(t, url, spcore.PushConfig{})
	for len(w.All()) < 4 {
		SendUntilBlocked(t, push, make([]byte, 1_000_000), 300*time.Millisecond)
	}
	t.Logf("%d MB at the peak, after %d MB were sent", PeakMegabytes(t, w.OS.Pid), push.Stats().Plain.Acked)
	is.New(t).True(PeakMegabytes(t, w.OS.Pid) < 250)
}

func TestJournalBacklogTakesNoMemory(t *testing.T) {
	t.Parallel()
	url := IPCURL(t)
	stuck := Pipeline{Binary: Shipped(), Pipeline: host.Pipeline{Handle: func(ctx context.Context, _ opencdc.Record) { <-ctx.Done() }}}
	w := StartWorker(t, Settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk"}, stuck)
	push := DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
	for data, i := make([]byte, 10_000), 0; i < 30_000; i++ {
		Check(t, push.SendTimeout(data, kit.Patience))
	}
	Check(t, push.Flush(kit.Context(t)))
	t.Logf("%d MB at the peak, with 300 MB in the journal", PeakMegabytes(t, w.OS.Pid))
	is.New(t).True(PeakMegabytes(t, w.OS.Pid) < 150)
}

func TestJournalThatCannotGrowFailsAndKeepsWhatItHas(t *testing.T) {
	t.Parallel()
	url := IPCURL(t)
	s := Settings{"urls": url, "journal.dir": t.TempDir()}
	w := StartWorker(t, s, HoldAcks)
	push := DialPush(t, url, spcore.PushConfig{})
	SendNumbers(t, push, 0, 10)
	w.Await(t, 10)
	Check(t, unix.Prlimit(w.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	Check(t, push.Send(make([]byte, 10_000)))
	w.Log.Await(t, "the journal takes no more")
	kit.Eventually(t, "the pipeline has failed", func() bool { return w.Err() != nil })
	w.Kill()
	ExpectInOrder(t, StartWorker(t, s, Pipeline{}).Await(t, 10), 10)
}

func TestPluginEndsWithItsHost(t *testing.T) {
	t.Parallel()
	url := TCPURL(t)
	cmd := exec.Command(os.Args[0], Binary())
	cmd.Env = append(os.Environ(), hostEnv+"="+url)
	parent := StartCommand(t, cmd)
	parent.Out.Await(t, "<nil>")
	var pid int
	_, err := fmt.Sscan(parent.Out.String(), &pid)
	Check(t, err)
	parent.Kill()
	kit.Eventually(t, "the plugin has ended", func() bool {
		state := ProcStatus(pid, "State")
		return state == "" || state[0] == 'Z' && ProcStatus(pid, "Threads") == "1"
	})
	ListenPull(t, url, spcore.PullConfig{})
}

func TestFrozenWorkerIsFound(t *testing.T) {
	t.Parallel()
	url, done, records := TCPURL(t), new(Sink), Numbered(1000)
	frozen := StartWorker(t, Dialing(url), HoldAcks)
	s := StartSender(t, Settings{"urls": url, "mode": "listen", "peerTimeout": "3s"})
	s.WriteInBackground(t, records)
	frozen.Await(t, 1)
	Check(t, frozen.OS.Signal(syscall.SIGSTOP))
	StartWorker(t, Settings{"urls": url, "mode": "dial", "name": "other"}, Pipeline{}.Into(done))
	s.ExpectAcked(t, records)
	done.AwaitDistinct(t, len(records))
	s.Log.Await(t, "link lost", "peerTimeout")
}
