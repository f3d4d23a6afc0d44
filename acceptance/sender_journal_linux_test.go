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
	url, data := ipcURL(t), make([]byte, 100_000)
	s, err := host.StartDestination(kit.Context(t), host.Config{
		Binary: shipped, ID: "sender", Log: newLog(t), Settings: settings{"urls": url, "journal.dir": t.TempDir(), "journal.sync": "500ms"},
	})
	check(t, err)
	t.Cleanup(s.Kill)
	for i := range total {
		check(t, s.Write(rawRecord(strconv.Itoa(i), data)))
	}
	_, err = s.Acks(kit.Context(t), total)
	check(t, err)
	pull := listenPull(t, url, spcore.PullConfig{})
	for range total {
		recv(t, pull)
	}
	t.Logf("%d MB at the peak, with 300 MB in the journal", peakMegabytes(t, s.OS.Pid))
	is.New(t).True(peakMegabytes(t, s.OS.Pid) < 150)
}

func TestSenderJournalThatCannotGrowFailsThePipelineAndNacksNothing(t *testing.T) {
	t.Parallel()
	is, records := is.New(t), numbered(10)
	cfg := settings{"urls": ipcURL(t), "journal.dir": t.TempDir()}
	s := startSender(t, cfg)
	is.NoErr(s.Write(records...))
	s.expectAcked(t, records)
	is.NoErr(unix.Prlimit(s.OS.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
	is.NoErr(s.Write(rawRecord("large", make([]byte, 10_000))))
	acks, err := s.Acks(kit.Context(t), len(records)+1)
	is.Equal(len(acks), len(records))
	is.True(strings.Contains(err.Error(), "free space on the disk"))
	s.Kill()
	startSender(t, cfg)
	expectInOrder(t, startWorker(t, settings{"urls": cfg["urls"]}, pipeline{}).await(t, len(records)), len(records))
}
