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
		records = append(records, rawRecord(strconv.Itoa(i), []byte(kilobyteNumber(i))))
	}
	return records
}

func TestFullDiskHoldsUpASenderUntilItsJournalIsDelivered(t *testing.T) {
	eachFullDisk(t, func(t *testing.T, dir string, started func()) {
		url, status, records := tcpURL(t), ipcURL(t), kilobyteRecords(3000)
		s := startSender(t, settings{"urls": url, "journal.dir": dir, "status.url": status})
		check(t, s.Write(records[:100]...))
		s.acks(t, 100)
		started()
		s.writeInBackground(t, records[100:])
		s.log.Await(t, shortOfSpace)
		awaitBlocked(t, status, "the journal is full because "+shortOfSpace+", and no worker is connected")
		w := startWorker(t, settings{"urls": url}, pipeline{})
		s.expectAcked(t, records)
		expectInOrder(t, w.await(t, len(records)), len(records))
		is.New(t).Equal(s.log.Count("journal.maxSize"), 0) // to raise it would not help
	})
}

func TestFullDiskHoldsUpASourceUntilItsPipelineAcks(t *testing.T) {
	eachFullDisk(t, func(t *testing.T, dir string, started func()) {
		const total = 3000
		url, flowing := ipcURL(t), make(chan struct{})
		var p pipeline
		p.Handle = func(ctx context.Context, _ opencdc.Record) {
			select {
			case <-flowing:
			case <-ctx.Done():
			}
		}
		w := startWorker(t, settings{"urls": url, "journal.dir": dir}, p)
		push := dialPush(t, url, spcore.PushConfig{SendQueueSize: total})
		for i := range total {
			check(t, push.SendTimeout([]byte(kilobyteNumber(i)), kit.Patience))
			if i == 100 {
				awaitJournal(t, dir, "last entry 101")
				started()
			}
		}
		w.log.Await(t, shortOfSpace)
		close(flowing)
		expectInOrder(t, w.await(t, total), total)
		check(t, w.Stop(kit.Context(t)))
	})
}

func TestSendTimeoutEndsAWaitForTheDisk(t *testing.T) {
	t.Parallel()
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	s := startSender(t, settings{"urls": ipcURL(t), "journal.dir": disk.Dir, "sendTimeout": "200ms"})
	free := disk.Fill()
	is.NoErr(s.Write(rawRecord("a", make([]byte, 10_000))))
	nack := s.acks(t, 1)[0].Error
	is.True(strings.Contains(nack, "sendTimeout") && strings.Contains(nack, "disk is full"))
	free()
	is.NoErr(s.Write(rawRecord("b", make([]byte, 10_000))))
	is.Equal(s.acks(t, 2)[1].Error, "")
}

func TestAStopOnAFullDiskNamesTheDisk(t *testing.T) {
	t.Parallel()
	is, disk, url := is.New(t), kit.NewDisk(t, 1<<20), ipcURL(t)
	s := startSender(t, settings{"urls": ipcURL(t), "journal.dir": disk.Path("sender"), "drainTimeout": "200ms"})
	w := startWorker(t, settings{"urls": url, "journal.dir": disk.Path("worker"), "drainTimeout": "200ms"}, pipeline{})
	disk.Fill()

	large := make([]byte, 10_000)
	is.NoErr(s.Write(rawRecord("a", large), rawRecord("b", large)))
	is.NoErr(s.Stop(kit.Context(t)))
	for _, ack := range s.acks(t, 2) {
		is.True(strings.Contains(ack.Error, "free on the journal's disk"))
	}

	is.NoErr(dialPush(t, url, spcore.PushConfig{}).SendTimeout(large, kit.Patience))
	w.log.Await(t, shortOfSpace)
	is.NoErr(w.Fail(kit.Context(t)))
	w.log.Await(t, "plain peers do not send it again", "lostAtLeast=1")
}
