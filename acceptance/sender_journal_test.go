package acceptance

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestSenderJournalKeepsWhatItAckedThroughKills(t *testing.T) {
	t.Parallel()
	for _, sync := range []string{"always", "1h"} {
		is, records := is.New(t), numbered(3000)
		cfg := settings{"urls": tcpURL(t), "journal.dir": t.TempDir(), "journal.sync": sync}
		for acked := 0; acked < len(records); {
			s := startSender(t, cfg)
			s.writeInBackground(t, records[acked:])
			s.acks(t, min(700, len(records)-acked))
			s.Kill()
			for _, ack := range s.acks(t, 0) {
				is.Equal(ack.Error, "")
				acked++
			}
		}
		w, s := startWorker(t, settings{"urls": cfg["urls"]}, pipeline{}), startSender(t, cfg)
		awaitJournal(t, cfg["journal.dir"], "waiting 0")
		expectInOrder(t, w.all(), len(records))
		is.Equal(w.all()[0].Metadata["sp.origin.position"], "p0")

		// What a worker has confirmed does not come again.
		s.Kill()
		before := len(w.all())
		is.NoErr(startSender(t, cfg).Write(rawRecord("last", []byte("last"))))
		is.Equal(payload(w.await(t, before+1)[before]), "last")
	}
}

func TestFullSenderJournalBlocksUntilAWorkerComes(t *testing.T) {
	t.Parallel()
	is, url, dir, records := is.New(t), tcpURL(t), t.TempDir(), numbered(5000)
	s := startSender(t, settings{"urls": url, "journal.dir": dir, "journal.maxSize": "16KiB"})
	s.writeInBackground(t, records)
	s.log.Await(t, "the journal is full")
	is.True(len(s.acks(t, 1)) < len(records))
	is.True(directorySize(t, dir) < 32<<10)
	w := startWorker(t, settings{"urls": url}, pipeline{})
	s.expectAcked(t, records)
	expectInOrder(t, w.await(t, len(records)), len(records))
}

func TestRefusedRecordIsKeptBesideTheJournal(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), tcpURL(t), t.TempDir()
	large := strings.Repeat("x", 5000)
	s := startSender(t, settings{"urls": url, "journal.dir": dir, "maxMessageSize": "6000"})
	is.NoErr(s.Write(rawRecord("a", []byte("0")), rawRecord("b", []byte(large)), rawRecord("c", []byte(large+large)), rawRecord("d", []byte("1"))))
	acks := s.acks(t, 4)
	is.Equal(acks[0].Error+acks[1].Error+acks[3].Error, "")
	is.True(strings.Contains(acks[2].Error, "maxMessageSize")) // the sender can tell by itself

	w := startWorker(t, settings{"urls": url, "maxMessageSize": "1000"}, pipeline{})
	awaitJournal(t, dir, "waiting 0\nrefused 1")
	expectInOrder(t, w.all(), 2)
	s.log.Await(t, "refused for good", "accepts 1000")

	text, status := journalCommand(t, "--refused", dir)
	is.Equal(status, 0)
	var refused struct {
		Reason, File string
		Record       opencdc.Record
	}
	is.NoErr(json.Unmarshal([]byte(text), &refused))
	is.True(strings.Contains(refused.Reason, "accepts 1000"))
	is.Equal([]string{payload(refused.Record), refused.Record.Metadata["sp.origin.position"]}, []string{large, "b"})
	text, _ = journalCommand(t, "--payloads", dir)
	is.Equal(text, large+"\n")

	is.NoErr(os.Truncate(refused.File, 100))
	for _, args := range [][]string{{"--refused", dir}, {t.TempDir()}, {"--refused", dir + "/missing"}} {
		_, status = journalCommand(t, args...)
		is.Equal(status, 1)
	}
}

func TestSenderThatWaitsForEachRecordSaysSoOnce(t *testing.T) {
	t.Parallel()
	url, records := tcpURL(t), numbered(12)
	startWorker(t, settings{"urls": url}, likeConduit)
	s := startSender(t, settings{"urls": url})
	for i, after := 0, 0; i < len(records) && after < 2; i++ {
		check(t, s.Write(records[i]))
		s.acks(t, i+1)
		after += s.log.Count("each small batch")
	}
	is.New(t).Equal(s.log.Count("each small batch", "journal.dir"), 1)
}

func TestStopSendsFromTheJournalWhileAWorkerIsThere(t *testing.T) {
	t.Parallel()
	url, records := tcpURL(t), numbered(500)
	pull := listenPull(t, url, spcore.PullConfig{Acks: spcore.AcksRequired})
	pull.SetWindow(10, 1<<20)
	s := startSender(t, settings{"urls": url, "journal.dir": t.TempDir(), "drainTimeout": "1m"})
	check(t, s.Write(records...))
	s.expectAcked(t, records)
	recv(t, pull)
	stopped := make(chan error)
	go func() { stopped <- s.Stop(kit.Context(t)) }()
	for _, rec := range records[1:] {
		is.New(t).Equal(recv(t, pull), payload(rec))
	}
	check(t, <-stopped)
}

func TestKeysComeThroughTheSenderJournal(t *testing.T) {
	t.Parallel()
	is, url, records := is.New(t), tcpURL(t), numbered(40)
	for i := range records {
		// Taking turns would split both keys.
		records[i].Operation, records[i].Key = opencdc.OperationUpdate, opencdc.RawData{byte(i / 2 % 2)}
	}
	cfg := settings{"urls": url, "mode": "listen", "minPeers": "2", "journal.dir": t.TempDir()}
	s := startSender(t, cfg)
	is.NoErr(s.Write(records...))
	s.expectAcked(t, records)
	s.Kill()

	startSender(t, cfg)
	var workers []worker
	for _, name := range []string{"a", "b"} {
		workers = append(workers, startWorker(t, settings{"urls": url, "mode": "dial", "name": name, "prefetch": "100"}, holdAcks))
	}
	kit.Eventually(t, "all have arrived", func() bool { return len(workers[0].all())+len(workers[1].all()) == len(records) })
	byKey := func(records []opencdc.Record) map[string][]string {
		payloads := make(map[string][]string)
		for _, rec := range records {
			payloads[string(rec.Key.Bytes())] = append(payloads[string(rec.Key.Bytes())], payload(rec))
		}
		return payloads
	}
	for _, w := range workers {
		for key, payloads := range byKey(w.all()) {
			is.Equal(payloads, byKey(records)[key])
		}
	}
}
