package plugin

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestSenderJournalKeepsWhatItAckedThroughKills(t *testing.T) {
	t.Parallel()
	for _, sync := range []string{"always", "1h"} {
		is, records := is.New(t), harness.Numbered(3000)
		cfg := harness.Settings{"urls": harness.TCPURL(t), "journal.dir": t.TempDir(), "journal.sync": sync}
		for acked := 0; acked < len(records); {
			s := harness.StartSender(t, cfg)
			s.WriteInBackground(t, records[acked:])
			s.AwaitAcks(t, min(700, len(records)-acked))
			s.Kill()
			for _, ack := range s.AwaitAcks(t, 0) {
				is.Equal(ack.Error, "")
				acked++
			}
		}
		w, s := harness.StartWorker(t, harness.Settings{"urls": cfg["urls"]}, harness.Pipeline{}), harness.StartSender(t, cfg)
		harness.AwaitJournal(t, cfg["journal.dir"], "waiting 0")
		harness.ExpectInOrder(t, w.All(), len(records))
		is.Equal(w.All()[0].Metadata["sp.origin.position"], "p0")

		// What a worker has confirmed does not come again.
		s.Kill()
		before := len(w.All())
		is.NoErr(harness.StartSender(t, cfg).Write(harness.RawRecord("last", []byte("last"))))
		is.Equal(harness.Payload(w.Await(t, before+1)[before]), "last")
	}
}

func TestFullSenderJournalBlocksUntilAWorkerComes(t *testing.T) {
	t.Parallel()
	is, url, dir, records := is.New(t), harness.TCPURL(t), t.TempDir(), harness.Numbered(5000)
	s := harness.StartSender(t, harness.Settings{"urls": url, "journal.dir": dir, "journal.maxSize": "16KiB"})
	s.WriteInBackground(t, records)
	s.Log.Await(t, "the journal is full")
	is.True(len(s.AwaitAcks(t, 1)) < len(records))
	is.True(directorySize(t, dir) < 32<<10)
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	s.ExpectAcked(t, records)
	harness.ExpectInOrder(t, w.Await(t, len(records)), len(records))
}

func TestRefusedRecordIsKeptBesideTheJournal(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), harness.TCPURL(t), t.TempDir()
	large := strings.Repeat("x", 5000)
	s := harness.StartSender(t, harness.Settings{"urls": url, "journal.dir": dir, "maxMessageSize": "6000"})
	is.NoErr(s.Write(harness.RawRecord("a", []byte("0")), harness.RawRecord("b", []byte(large)), harness.RawRecord("c", []byte(large+large)), harness.RawRecord("d", []byte("1"))))
	acks := s.AwaitAcks(t, 4)
	is.Equal(acks[0].Error+acks[1].Error+acks[3].Error, "")
	is.True(strings.Contains(acks[2].Error, "maxMessageSize")) // the sender can tell by itself

	w := harness.StartWorker(t, harness.Settings{"urls": url, "maxMessageSize": "1000"}, harness.Pipeline{})
	harness.AwaitJournal(t, dir, "waiting 0\nrefused 1")
	harness.ExpectInOrder(t, w.All(), 2)
	s.Log.Await(t, "refused for good", "accepts 1000")

	text, status := harness.JournalCommand(t, "--refused", dir)
	is.Equal(status, 0)
	var refused struct {
		Reason, File string
		Record       opencdc.Record
	}
	is.NoErr(json.Unmarshal([]byte(text), &refused))
	is.True(strings.Contains(refused.Reason, "accepts 1000"))
	is.Equal([]string{harness.Payload(refused.Record), refused.Record.Metadata["sp.origin.position"]}, []string{large, "b"})
	text, _ = harness.JournalCommand(t, "--payloads", dir)
	is.Equal(text, large+"\n")

	is.NoErr(os.Truncate(refused.File, 100))
	for _, args := range [][]string{{"--refused", dir}, {t.TempDir()}, {"--refused", dir + "/missing"}} {
		_, status = harness.JournalCommand(t, args...)
		is.Equal(status, 1)
	}
}

func TestSenderThatWaitsForEachRecordSaysSoOnce(t *testing.T) {
	t.Parallel()
	url, records := harness.TCPURL(t), harness.Numbered(12)
	harness.StartWorker(t, harness.Settings{"urls": url}, harness.LikeConduit)
	s := harness.StartSender(t, harness.Settings{"urls": url})
	for i, after := 0, 0; i < len(records) && after < 2; i++ {
		harness.Check(t, s.Write(records[i]))
		s.AwaitAcks(t, i+1)
		after += s.Log.Count("each small batch")
	}
	is.New(t).Equal(s.Log.Count("each small batch", "journal.dir"), 1)
}

func TestStopSendsFromTheJournalWhileAWorkerIsThere(t *testing.T) {
	t.Parallel()
	url, records := harness.TCPURL(t), harness.Numbered(500)
	pull := harness.ListenPull(t, url, spcore.PullConfig{Acks: spcore.AcksRequired})
	pull.SetWindow(10, 1<<20)
	s := harness.StartSender(t, harness.Settings{"urls": url, "journal.dir": t.TempDir(), "drainTimeout": "1m"})
	harness.Check(t, s.Write(records...))
	s.ExpectAcked(t, records)
	harness.Recv(t, pull)
	stopped := make(chan error)
	go func() { stopped <- s.Stop(kit.Context(t)) }()
	for _, rec := range records[1:] {
		is.New(t).Equal(harness.Recv(t, pull), harness.Payload(rec))
	}
	harness.Check(t, <-stopped)
}

func TestKeysComeThroughTheSenderJournal(t *testing.T) {
	t.Parallel()
	is, url, records := is.New(t), harness.TCPURL(t), harness.Numbered(40)
	for i := range records {
		// Taking turns would split both keys.
		records[i].Operation, records[i].Key = opencdc.OperationUpdate, opencdc.RawData{byte(i / 2 % 2)}
	}
	cfg := harness.Settings{"urls": url, "mode": "listen", "minPeers": "2", "journal.dir": t.TempDir()}
	s := harness.StartSender(t, cfg)
	is.NoErr(s.Write(records...))
	s.ExpectAcked(t, records)
	s.Kill()

	harness.StartSender(t, cfg)
	var workers []harness.Worker
	for _, name := range []string{"a", "b"} {
		workers = append(workers, harness.StartWorker(t, harness.Settings{"urls": url, "mode": "dial", "name": name, "prefetch": "100"}, harness.HoldAcks))
	}
	kit.Eventually(t, "all have arrived", func() bool { return len(workers[0].All())+len(workers[1].All()) == len(records) })
	byKey := func(records []opencdc.Record) map[string][]string {
		payloads := make(map[string][]string)
		for _, rec := range records {
			payloads[string(rec.Key.Bytes())] = append(payloads[string(rec.Key.Bytes())], harness.Payload(rec))
		}
		return payloads
	}
	for _, w := range workers {
		for key, payloads := range byKey(w.All()) {
			is.Equal(payloads, byKey(records)[key])
		}
	}
}
