package acceptance

import (
	"context"
	"crypto/rand"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// startPair starts a sender and two workers that hold their acks. The first gets the first record.
func startPair(t *testing.T, ofSender, ofWorkers func(name string) settings) (s sender, first, second worker) {
	urls, status := []string{ipcURL(t), ipcURL(t)}, ipcURL(t)
	start := func(name, url string) worker {
		config := ofWorkers(name)
		config["urls"], config["name"] = url, name
		return startWorker(t, config, holdAcks)
	}
	first = start("first", urls[0])
	config := ofSender("sender")
	config["urls"], config["status.url"], config["name"], config["minPeers"] = strings.Join(urls, ","), status, "sender", "2"
	s = startSender(t, config)
	awaitStatus(t, status, "the first worker", func(s observe.Status) bool { return len(s.Peers) == 1 && s.Peers[0].Window > 0 })
	return s, first, start("second", urls[1])
}

func defaults(string) settings { return settings{} }

func TestChangesFollowTheirRowAndCarryTheirSequence(t *testing.T) {
	t.Parallel()
	is := is.New(t)
	s, first, second := startPair(t, defaults, defaults)
	otherTable := update("a3")
	otherTable.Metadata = opencdc.Metadata{opencdc.MetadataCollection: "other", "sp.sequence": "forged"}
	is.NoErr(s.Write(update("a1"), update("a2"), otherTable, update("a4")))
	got := append(first.await(t, 3), second.await(t, 1)...)
	is.Equal(payloads(got), "a1 a2 a4 a3")
	last := ""
	for _, i := range []int{0, 1, 3, 2} {
		sequence := got[i].Metadata["sp.sequence"]
		is.True(len(sequence) == 20 && sequence > last)
		is.Equal(got[i].Metadata["sp.origin.name"], "sender")
		last = sequence
	}
}

func TestRoutingKeyGroupsRecordsAndNacksOneThatItFailsOn(t *testing.T) {
	t.Parallel()
	is := is.New(t)
	s, first, second := startPair(t, func(string) settings { return settings{"routing.key": "{{ .Key.parent }}"} }, defaults)
	var records []opencdc.Record
	for i, parent := range []any{7, 7, nil, 8, 7} {
		rec := rawRecord(strconv.Itoa(i), []byte(strconv.Itoa(i)))
		if rec.Key = (opencdc.StructuredData{"id": i}); parent != nil {
			rec.Key = opencdc.StructuredData{"id": i, "parent": parent}
		}
		records = append(records, rec)
	}
	is.NoErr(s.Write(records...))
	is.Equal(payloads(first.await(t, 3))+"/"+payloads(second.await(t, 1)), "0 1 4/3")
	is.NoErr(first.Ack(first.all()[2].Position))
	is.NoErr(second.Ack(second.all()[0].Position))
	for i, ack := range s.acks(t, 5) {
		is.Equal(strings.Contains(ack.Error, "routing.key"), i == 2)
	}
}

func TestARoutingKeyThatCannotWorkFailsValidation(t *testing.T) {
	t.Parallel()
	for _, template := range []string{"{{ .Key", "customer_id"} {
		_, err := host.StartDestination(kit.Context(t), host.Config{
			Binary: binary, ID: "sender", Log: newLog(t), Settings: settings{"urls": ipcURL(t), "routing.key": template},
		})
		is.New(t).True(err != nil && strings.Contains(err.Error(), "routing.key"))
	}
}

func TestAKeyStaysWithAWorkerThatHasOnlyJournaledIt(t *testing.T) {
	t.Parallel()
	is := is.New(t)
	s, first, _ := startPair(t, defaults, func(string) settings { return settings{"journal.dir": t.TempDir(), "journal.confirm": "disk"} })
	for i, text := range []string{"a1", "a2", "a3"} {
		is.NoErr(s.Write(update(text)))
		s.acks(t, i+1)
	}
	is.Equal(payloads(first.await(t, 3)), "a1 a2 a3")
}

func TestAJournalDoesNotReplayAChangeThatItsSenderSendsAgain(t *testing.T) {
	t.Parallel()
	url := ipcURL(t)
	config := settings{"urls": url, "journal.dir": t.TempDir()}
	w, s := startWorker(t, config, holdAcks), startSender(t, settings{"urls": url})
	check(t, s.Write(update("a1"), rawRecord("job", []byte("job")), update("a2")))
	w.await(t, 3)
	s.Kill()
	w.Kill()
	w = startWorker(t, config, pipeline{})
	check(t, dialPush(t, url, spcore.PushConfig{}).Send([]byte("new")))
	is.New(t).Equal(payloads(w.await(t, 2)), "job new")
}

func TestAKeyStaysWithARelayUntilItsJournalHasDelivered(t *testing.T) {
	t.Parallel()
	is, id, in, out := is.New(t), rand.Text(), ipcURL(t), ipcURL(t)
	relayOut, err := host.StartDestination(kit.Context(t), host.Config{
		Binary: binary, ID: id + ":out", Log: newLog(t), Settings: settings{"urls": out, "journal.dir": t.TempDir()},
	})
	is.NoErr(err)
	t.Cleanup(relayOut.Kill)
	relayed := 0
	relayIn, err := host.StartSource(kit.Context(t), host.Config{Binary: binary, ID: id + ":in", Log: newLog(t), Settings: settings{"urls": in}},
		host.Pipeline{Handle: func(ctx context.Context, rec opencdc.Record) {
			relayed++
			if relayOut.Write(rec) == nil {
				_, _ = relayOut.Acks(ctx, relayed)
			}
		}})
	is.NoErr(err)
	t.Cleanup(relayIn.Kill)

	push := dialPush(t, in, spcore.PushConfig{Acks: spcore.AcksRequired})
	send := func() {
		is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Key: []byte("a")}))
		is.NoErr(push.Flush(kit.Context(t)))
	}
	send()
	otherURL := ipcURL(t)
	other := startWorker(t, settings{"urls": otherURL}, pipeline{})
	is.NoErr(push.Dial(otherURL))
	is.NoErr(push.WaitPeers(kit.Context(t), 2))
	for range 3 {
		send()
	}
	is.Equal(len(other.all()), 0)

	startWorker(t, settings{"urls": out}, pipeline{}).await(t, 4)
	// Each try that goes to the relay ties the key to it for another moment.
	for tick, ctx := time.Tick(1500*time.Millisecond), kit.Context(t); len(other.all()) == 0; <-tick {
		is.NoErr(ctx.Err())
		send()
	}
}

func TestARecordThatFailsItsWorkersPipelineIsNackedAlone(t *testing.T) {
	t.Parallel()
	expectOnlyTheFailingRecordNacked(t, binary, binary)
}
