package plugin

import (
	"strconv"
	"strings"
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestSenderBacklogTakesNoMemory(t *testing.T) {
	t.Parallel()
	const total = 3000
	url, data := harness.IPCURL(t), make([]byte, 100_000)
	s, err := host.StartDestination(kit.Context(t), host.Config{
		Binary: harness.Shipped(), ID: "sender", Log: harness.NewLog(t), Settings: harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.sync": "500ms"},
	})
	harness.Check(t, err)
	t.Cleanup(s.Kill)
	for i := range total {
		harness.Check(t, s.Write(harness.RawRecord(strconv.Itoa(i), data)))
	}
	_, err = s.Acks(kit.Context(t), total)
	harness.Check(t, err)
	pull := harness.ListenPull(t, url, spcore.PullConfig{})
	for range total {
		harness.Recv(t, pull)
	}
	t.Logf("%d MB at the peak, with 300 MB in the journal", harness.PeakMegabytes(t, s.OS.Pid))
	is.New(t).True(harness.PeakMegabytes(t, s.OS.Pid) < 150)
}

func TestSenderJournalThatCannotGrowFailsThePipelineAndNacksNothing(t *testing.T) {
	t.Parallel()
	is, records := is.New(t), harness.Numbered(10)
	cfg := harness.Settings{"urls": harness.IPCURL(t), "journal.dir": t.TempDir()}
	s := harness.StartSender(t, cfg)
	is.NoErr(s.Write(records...))
	s.ExpectAcked(t, records)
	is.NoErr(unix.Prlimit(s.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	is.NoErr(s.Write(harness.RawRecord("large", make([]byte, 10_000))))
	acks, err := s.Acks(kit.Context(t), len(records)+1)
	is.Equal(len(acks), len(records))
	is.True(strings.Contains(err.Error(), "free space on the disk"))
	s.Kill()
	harness.StartSender(t, cfg)
	harness.ExpectInOrder(t, harness.StartWorker(t, harness.Settings{"urls": cfg["urls"]}, harness.Pipeline{}).Await(t, len(records)), len(records))
}
