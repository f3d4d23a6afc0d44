package plugin

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func kilobyteRecords(n int) (records []opencdc.Record) {
	for i := range n {
		records = append(records, harness.RawRecord(strconv.Itoa(i), []byte(harness.KilobyteNumber(i))))
	}
	return records
}

func TestFullDiskHoldsUpASenderUntilItsJournalIsDelivered(t *testing.T) {
	harness.EachFullDisk(t, func(t *testing.T, dir string, started func()) {
		url, status, records := harness.TCPURL(t), harness.IPCURL(t), kilobyteRecords(3000)
		s := harness.StartSender(t, harness.Settings{"urls": url, "journal.dir": dir, "status.url": status})
		harness.Check(t, s.Write(records[:100]...))
		s.AwaitAcks(t, 100)
		started()
		s.WriteInBackground(t, records[100:])
		s.Log.Await(t, harness.ShortOfSpace)
		awaitBlocked(t, status, "the journal is full because "+harness.ShortOfSpace+", and no worker is connected")
		w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
		s.ExpectAcked(t, records)
		harness.ExpectInOrder(t, w.Await(t, len(records)), len(records))
		is.New(t).Equal(s.Log.Count("journal.maxSize"), 0) // to raise it would not help
	})
}

func TestFullDiskHoldsUpASourceUntilItsPipelineAcks(t *testing.T) {
	harness.EachFullDisk(t, func(t *testing.T, dir string, started func()) {
		const total = 3000
		url, flowing := harness.IPCURL(t), make(chan struct{})
		var p harness.Pipeline
		p.Handle = func(ctx context.Context, _ opencdc.Record) {
			select {
			case <-flowing:
			case <-ctx.Done():
			}
		}
		w := harness.StartWorker(t, harness.Settings{"urls": url, "journal.dir": dir}, p)
		push := harness.DialPush(t, url, spcore.PushConfig{SendQueueSize: total})
		for i := range total {
			harness.Check(t, push.SendTimeout([]byte(harness.KilobyteNumber(i)), kit.Timeout))
			if i == 100 {
				harness.AwaitJournal(t, dir, "last entry 101")
				started()
			}
		}
		w.Log.Await(t, harness.ShortOfSpace)
		close(flowing)
		harness.ExpectInOrder(t, w.Await(t, total), total)
		harness.Check(t, w.Stop(kit.Context(t)))
	})
}

func TestSendTimeoutEndsAWaitForTheDisk(t *testing.T) {
	t.Parallel()
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	s := harness.StartSender(t, harness.Settings{"urls": harness.IPCURL(t), "journal.dir": disk.Dir, "sendTimeout": "200ms"})
	free := disk.Fill()
	is.NoErr(s.Write(harness.RawRecord("a", make([]byte, 10_000))))
	nack := s.AwaitAcks(t, 1)[0].Error
	is.True(strings.Contains(nack, "sendTimeout") && strings.Contains(nack, "disk is full"))
	free()
	is.NoErr(s.Write(harness.RawRecord("b", make([]byte, 10_000))))
	is.Equal(s.AwaitAcks(t, 2)[1].Error, "")
}

func TestAStopOnAFullDiskNamesTheDisk(t *testing.T) {
	t.Parallel()
	is, disk, url := is.New(t), kit.NewDisk(t, 1<<20), harness.IPCURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": harness.IPCURL(t), "journal.dir": disk.Path("sender"), "drainTimeout": "200ms"})
	w := harness.StartWorker(t, harness.Settings{"urls": url, "journal.dir": disk.Path("worker"), "drainTimeout": "200ms"}, harness.Pipeline{})
	disk.Fill()

	large := make([]byte, 10_000)
	is.NoErr(s.Write(harness.RawRecord("a", large), harness.RawRecord("b", large)))
	is.NoErr(s.Stop(kit.Context(t)))
	for _, ack := range s.AwaitAcks(t, 2) {
		is.True(strings.Contains(ack.Error, "free on the journal's disk"))
	}

	is.NoErr(harness.DialPush(t, url, spcore.PushConfig{}).SendTimeout(large, kit.Timeout))
	w.Log.Await(t, harness.ShortOfSpace)
	is.NoErr(w.Fail(kit.Context(t)))
	w.Log.Await(t, "plain peers do not send it again", "lostAtLeast=1")
}
