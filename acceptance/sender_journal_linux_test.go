package acceptance

import (
	"strconv"
	"strings"
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestSenderBacklogTakesNoMemory(t *testing.T) {
	t.Parallel()
	const total = 3000
	url, data := IPCURL(t), make([]byte, 100_000)
	s, err := host.StartDestination(kit.Context(t), host.Config{
		Binary: Shipped(), ID: "sender", Log: NewLog(t), Settings: Settings{"urls": url, "journal.dir": t.TempDir(), "journal.sync": "500ms"},
	})
	Check(t, err)
	t.Cleanup(s.Kill)
	for i := range total {
		Check(t, s.Write(RawRecord(strconv.Itoa(i), data)))
	}
	_, err = s.Acks(kit.Context(t), total)
	Check(t, err)
	pull := ListenPull(t, url, spcore.PullConfig{})
	for range total {
		Recv(t, pull)
	}
	t.Logf("%d MB at the peak, with 300 MB in the journal", PeakMegabytes(t, s.OS.Pid))
	is.New(t).True(PeakMegabytes(t, s.OS.Pid) < 150)
}

func TestSenderJournalThatCannotGrowFailsThePipelineAndNacksNothing(t *testing.T) {
	t.Parallel()
	is, records := is.New(t), Numbered(10)
	cfg := Settings{"urls": IPCURL(t), "journal.dir": t.TempDir()}
	s := StartSender(t, cfg)
	is.NoErr(s.Write(records...))
	s.ExpectAcked(t, records)
	is.NoErr(unix.Prlimit(s.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	is.NoErr(s.Write(RawRecord("large", make([]byte, 10_000))))
	acks, err := s.Acks(kit.Context(t), len(records)+1)
	is.Equal(len(acks), len(records))
	is.True(strings.Contains(err.Error(), "free space on the disk"))
	s.Kill()
	StartSender(t, cfg)
	ExpectInOrder(t, StartWorker(t, Settings{"urls": cfg["urls"]}, Pipeline{}).Await(t, len(records)), len(records))
}
