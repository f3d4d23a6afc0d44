package plugin

import (
	"context"
	"crypto/rand"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// startPair starts a sender and two workers that hold their acks. The first gets the first record.
func startPair(t *testing.T, ofSender, ofWorkers func(name string) harness.Settings) (s harness.Sender, first, second harness.Worker) {
	urls, status := []string{harness.IPCURL(t), harness.IPCURL(t)}, harness.IPCURL(t)
	start := func(name, url string) harness.Worker {
		config := ofWorkers(name)
		config["urls"], config["name"] = url, name
		return harness.StartWorker(t, config, harness.HoldAcks)
	}
	first = start("first", urls[0])
	config := ofSender("sender")
	config["urls"], config["status.url"], config["name"], config["minPeers"] = strings.Join(urls, ","), status, "sender", "2"
	s = harness.StartSender(t, config)
	harness.AwaitStatus(t, status, "the first worker", func(s observe.Status) bool { return len(s.Peers) == 1 && s.Peers[0].Window > 0 })
	return s, first, start("second", urls[1])
}

func defaults(string) harness.Settings { return harness.Settings{} }

func TestChangesFollowTheirRowAndCarryTheirSequence(t *testing.T) {
	t.Parallel()
	is := is.New(t)
	s, first, second := startPair(t, defaults, defaults)
	otherTable := harness.Update("a3")
	otherTable.Metadata = opencdc.Metadata{opencdc.MetadataCollection: "other", "sp.sequence": "forged"}
	is.NoErr(s.Write(harness.Update("a1"), harness.Update("a2"), otherTable, harness.Update("a4")))
	got := append(first.Await(t, 3), second.Await(t, 1)...)
	is.Equal(harness.Payloads(got), "a1 a2 a4 a3")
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
	s, first, second := startPair(t, func(string) harness.Settings { return harness.Settings{"routing.key": "{{ .Key.parent }}"} }, defaults)
	var records []opencdc.Record
	for i, parent := range []any{7, 7, nil, 8, 7} {
		rec := harness.RawRecord(strconv.Itoa(i), []byte(strconv.Itoa(i)))
		if rec.Key = (opencdc.StructuredData{"id": i}); parent != nil {
			rec.Key = opencdc.StructuredData{"id": i, "parent": parent}
		}
		records = append(records, rec)
	}
	is.NoErr(s.Write(records...))
	is.Equal(harness.Payloads(first.Await(t, 3))+"/"+harness.Payloads(second.Await(t, 1)), "0 1 4/3")
	is.NoErr(first.Ack(first.All()[2].Position))
	is.NoErr(second.Ack(second.All()[0].Position))
	for i, ack := range s.AwaitAcks(t, 5) {
		is.Equal(strings.Contains(ack.Error, "routing.key"), i == 2)
	}
}

func TestARoutingKeyThatCannotWorkFailsValidation(t *testing.T) {
	t.Parallel()
	for _, template := range []string{"{{ .Key", "customer_id"} {
		_, err := host.StartDestination(kit.Context(t), host.Config{
			Binary: harness.Binary(), ID: "sender", Log: harness.NewLog(t), Settings: harness.Settings{"urls": harness.IPCURL(t), "routing.key": template},
		})
		is.New(t).True(err != nil && strings.Contains(err.Error(), "routing.key"))
	}
}

func TestAKeyStaysWithAWorkerThatHasOnlyJournaledIt(t *testing.T) {
	t.Parallel()
	is := is.New(t)
	s, first, _ := startPair(t, defaults, func(string) harness.Settings {
		return harness.Settings{"journal.dir": t.TempDir(), "journal.confirm": "disk"}
	})
	for i, text := range []string{"a1", "a2", "a3"} {
		is.NoErr(s.Write(harness.Update(text)))
		s.AwaitAcks(t, i+1)
	}
	is.Equal(harness.Payloads(first.Await(t, 3)), "a1 a2 a3")
}

func TestAJournalDoesNotReplayAChangeThatItsSenderSendsAgain(t *testing.T) {
	t.Parallel()
	url := harness.IPCURL(t)
	config := harness.Settings{"urls": url, "journal.dir": t.TempDir()}
	w, s := harness.StartWorker(t, config, harness.HoldAcks), harness.StartSender(t, harness.Settings{"urls": url})
	harness.Check(t, s.Write(harness.Update("a1"), harness.RawRecord("job", []byte("job")), harness.Update("a2")))
	w.Await(t, 3)
	s.Kill()
	w.Kill()
	w = harness.StartWorker(t, config, harness.Pipeline{})
	harness.Check(t, harness.DialPush(t, url, spcore.PushConfig{}).Send([]byte("new")))
	is.New(t).Equal(harness.Payloads(w.Await(t, 2)), "job new")
}

// The IDs of the two connectors are unrelated, as they are in a pipeline from Conduit's API.
func TestAKeyStaysWithARelayUntilItsJournalHasDelivered(t *testing.T) {
	t.Parallel()
	is, in, out := is.New(t), harness.IPCURL(t), harness.IPCURL(t)
	relayOut, err := host.StartDestination(kit.Context(t), host.Config{
		Binary: harness.Binary(), ID: rand.Text(), Log: harness.NewLog(t), Settings: harness.Settings{"urls": out, "journal.dir": t.TempDir()},
	})
	is.NoErr(err)
	t.Cleanup(relayOut.Kill)
	relayed := 0
	relayIn, err := host.StartSource(kit.Context(t), host.Config{Binary: harness.Binary(), ID: rand.Text(), Log: harness.NewLog(t), Settings: harness.Settings{"urls": in}},
		host.Pipeline{Handle: func(ctx context.Context, rec opencdc.Record) {
			relayed++
			if relayOut.Write(rec) == nil {
				_, _ = relayOut.Acks(ctx, relayed)
			}
		}})
	is.NoErr(err)
	t.Cleanup(relayIn.Kill)

	push := harness.DialPush(t, in, spcore.PushConfig{Acks: spcore.AcksRequired})
	send := func() {
		is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Key: []byte("a")}))
		is.NoErr(push.Flush(kit.Context(t)))
	}
	send()
	otherURL := harness.IPCURL(t)
	other := harness.StartWorker(t, harness.Settings{"urls": otherURL}, harness.Pipeline{})
	is.NoErr(push.Dial(otherURL))
	is.NoErr(push.WaitPeers(kit.Context(t), 2))
	for range 3 {
		send()
	}
	is.Equal(len(other.All()), 0)

	harness.StartWorker(t, harness.Settings{"urls": out}, harness.Pipeline{}).Await(t, 4)
	// Each try that goes to the relay ties the key to it for another moment.
	for tick, ctx := time.Tick(1500*time.Millisecond), kit.Context(t); len(other.All()) == 0; <-tick {
		is.NoErr(ctx.Err())
		send()
	}
}

func TestARecordThatFailsItsWorkersPipelineIsNackedAlone(t *testing.T) {
	t.Parallel()
	harness.ExpectOnlyTheFailingRecordNacked(t, harness.Binary(), harness.Binary())
}
