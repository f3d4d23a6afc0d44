package acceptance

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func kilobyteRecords(n int) (records []opencdc.Record) {
	for i := range n {
		records = append(records, RawRecord(strconv.Itoa(i), []byte(KilobyteNumber(i))))
	}
	return records
}

func TestFullDiskHoldsUpASenderUntilItsJournalIsDelivered(t *testing.T) {
	EachFullDisk(t, func(t *testing.T, dir string, started func()) {
		url, status, records := TCPURL(t), IPCURL(t), kilobyteRecords(3000)
		s := StartSender(t, Settings{"urls": url, "journal.dir": dir, "status.url": status})
		Check(t, s.Write(records[:100]...))
		s.AwaitAcks(t, 100)
		started()
		s.WriteInBackground(t, records[100:])
		s.Log.Await(t, ShortOfSpace)
		awaitBlocked(t, status, "the journal is full because "+ShortOfSpace+", and no worker is connected")
		w := StartWorker(t, Settings{"urls": url}, Pipeline{})
		s.ExpectAcked(t, records)
		ExpectInOrder(t, w.Await(t, len(records)), len(records))
		is.New(t).Equal(s.Log.Count("journal.maxSize"), 0) // to raise it would not help
	})
}

func TestFullDiskHoldsUpASourceUntilItsPipelineAcks(t *testing.T) {
	EachFullDisk(t, func(t *testing.T, dir string, started func()) {
		const total = 3000
		url, flowing := IPCURL(t), make(chan struct{})
		var p Pipeline
		p.Handle = func(ctx context.Context, _ opencdc.Record) {
			select {
			case <-flowing:
			case <-ctx.Done():
			}
		}
		w := StartWorker(t, Settings{"urls": url, "journal.dir": dir}, p)
		push := DialPush(t, url, spcore.PushConfig{SendQueueSize: total})
		for i := range total {
			Check(t, push.SendTimeout([]byte(KilobyteNumber(i)), kit.Patience))
			if i == 100 {
				AwaitJournal(t, dir, "last entry 101")
				started()
			}
		}
		w.Log.Await(t, ShortOfSpace)
		close(flowing)
		ExpectInOrder(t, w.Await(t, total), total)
		Check(t, w.Stop(kit.Context(t)))
	})
}

func TestSendTimeoutEndsAWaitForTheDisk(t *testing.T) {
	t.Parallel()
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	s := StartSender(t, Settings{"urls": IPCURL(t), "journal.dir": disk.Dir, "sendTimeout": "200ms"})
	free := disk.Fill()
	is.NoErr(s.Write(RawRecord("a", make([]byte, 10_000))))
	nack := s.AwaitAcks(t, 1)[0].Error
	is.True(strings.Contains(nack, "sendTimeout") && strings.Contains(nack, "disk is full"))
	free()
	is.NoErr(s.Write(RawRecord("b", make([]byte, 10_000))))
	is.Equal(s.AwaitAcks(t, 2)[1].Error, "")
}

func TestAStopOnAFullDiskNamesTheDisk(t *testing.T) {
	t.Parallel()
	is, disk, url := is.New(t), kit.NewDisk(t, 1<<20), IPCURL(t)
	s := StartSender(t, Settings{"urls": IPCURL(t), "journal.dir": disk.Path("sender"), "drainTimeout": "200ms"})
	w := StartWorker(t, Settings{"urls": url, "journal.dir": disk.Path("worker"), "drainTimeout": "200ms"}, Pipeline{})
	disk.Fill()

	large := make([]byte, 10_000)
	is.NoErr(s.Write(RawRecord("a", large), RawRecord("b", large)))
	is.NoErr(s.Stop(kit.Context(t)))
	for _, ack := range s.AwaitAcks(t, 2) {
		is.True(strings.Contains(ack.Error, "free on the journal's disk"))
	}

	is.NoErr(DialPush(t, url, spcore.PushConfig{}).SendTimeout(large, kit.Patience))
	w.Log.Await(t, ShortOfSpace)
	is.NoErr(w.Fail(kit.Context(t)))
	w.Log.Await(t, "plain peers do not send it again", "lostAtLeast=1")
}
