package compat

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Between a release and today, records arrive as they do within that release.
func TestCompatLinks(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		send := func(t *testing.T, from, to version, url, senderMode, workerMode string) []opencdc.Record {
			w := to.worker(t, harness.Settings{"urls": url, "mode": workerMode, "acks": "required"}, harness.Pipeline{})
			s := from.sender(t, harness.Settings{"urls": url, "mode": senderMode, "acks": "required"})
			records := variedRecords(t, s)
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			return w.Await(t, len(records))
		}
		want := send(t, release, release, harness.TCPURL(t), "dial", "listen")
		for name, ends := range map[string][2]version{"to today": {release, today()}, "from today": {today(), release}} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				for scheme, url := range map[string]string{"tcp": harness.TCPURL(t), "ipc": harness.IPCURL(t), "ws": "ws://" + kit.FreeAddress(t) + "/sp"} {
					t.Run(name+"/"+modes[0]+"/"+scheme, func(t *testing.T) {
						t.Parallel()
						expectSameRecords(t, send(t, ends[0], ends[1], url, modes[0], modes[1]), want, "sp.peer", "sp.sequence")
					})
				}
			}
		}
	})
}

func TestCompatCompression(t *testing.T) {
	eachPairing(t, needs{from: "compression"}, func(t *testing.T, from, to version) {
		for _, compression := range []string{"zstd", "s2"} {
			is, address, records := is.New(t), kit.FreeAddress(t), harness.Numbered(200)
			const size = 20_000
			for i := range records {
				records[i].Payload.After = opencdc.RawData(fmt.Sprintf("%*d", size, i))
			}
			w, cable := to.worker(t, harness.Settings{"urls": "tcp://" + address}, harness.Pipeline{}), kit.NewCable(t, address)
			s := from.sender(t, harness.Settings{"urls": "tcp://" + cable.Address, "compression": compression})
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			is.True(harness.Payloads(w.All()) == harness.Payloads(records))
			is.Equal(cable.Carried() < int64(size*len(records)/10), to.has(t, "compression"))
		}
	})
}

// compatPair starts a sender and two workers that hold their acks. The first gets the first record.
func compatPair(t *testing.T, from, to version, grace string, ofFirst harness.Settings) (s harness.Sender, first, second harness.Worker) {
	urls, status := []string{ofFirst["urls"], harness.IPCURL(t)}, harness.IPCURL(t)
	first = to.worker(t, ofFirst, harness.HoldAcks)
	s = from.sender(t, harness.Settings{"urls": strings.Join(urls, ","), "status.url": status, "minPeers": "2", "routing.grace": grace})
	harness.AwaitStatus(t, status, "the first worker", func(s observe.Status) bool { return len(s.Peers) == 1 && s.Peers[0].Window > 0 })
	return s, first, to.worker(t, harness.Settings{"urls": urls[1]}, harness.HoldAcks)
}

func TestCompatChangesFollowTheirKey(t *testing.T) {
	eachPairing(t, needs{from: "routing"}, func(t *testing.T, from, to version) {
		is := is.New(t)
		s, first, second := compatPair(t, from, to, "100ms", harness.Settings{"urls": harness.IPCURL(t)})
		is.NoErr(s.Write(harness.Update("a1"), harness.Update("a2"), harness.Update("b1"), harness.Update("a3"), harness.Update("b2")))
		is.Equal(harness.Payloads(first.Await(t, 3))+"/"+harness.Payloads(second.Await(t, 2)), "a1 a2 a3/b1 b2")

		// The key of a worker whose pipeline has failed moves after the grace, in order.
		is.NoErr(first.Fail(kit.Context(t)))
		is.NoErr(s.Write(harness.Update("a4")))
		for n := 1; n <= 6; n++ {
			is.NoErr(second.Ack(second.Await(t, n)[n-1].Position))
		}
		is.Equal(harness.Payloads(second.All()), "b1 b2 a1 a2 a3 a4")
	})
}

func TestCompatKeysOfALostWorkerWaitForItsRestart(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		is, ofFirst := is.New(t), harness.Settings{"urls": harness.TCPURL(t), "name": "first"}
		s, first, second := compatPair(t, from, to, "1h", ofFirst)
		is.NoErr(s.Write(harness.Update("a1"), harness.Update("a2")))
		before := first.Await(t, 2)
		first.Kill()
		is.NoErr(s.Write(harness.Update("a3"), harness.Update("b1")))
		is.Equal(harness.Payloads(second.Await(t, 1)), "b1")

		restarted := to.worker(t, ofFirst, harness.HoldAcks)
		kit.Eventually(t, "the key has moved", func() bool { return len(second.All())+len(restarted.All()) == 4 })
		after := slices.Concat(second.All()[1:], restarted.All())
		is.Equal(harness.Payloads(after), "a1 a2 a3")
		is.Equal(after[1].Metadata["sp.redelivered"], "true")
		is.Equal(after[1].Metadata["sp.sequence"], before[1].Metadata["sp.sequence"])
		is.True(after[2].Metadata["sp.sequence"] > after[1].Metadata["sp.sequence"])
	})
}

func TestCompatAKeyStaysWithAWorkerThatHasOnlyJournaledIt(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		s, first, _ := compatPair(t, from, to, "1h", harness.Settings{"urls": harness.IPCURL(t), "journal.dir": t.TempDir(), "journal.confirm": "disk"})
		for i, text := range []string{"a1", "a2", "a3"} {
			harness.Check(t, s.Write(harness.Update(text)))
			s.AwaitAcks(t, i+1)
		}
		is.New(t).Equal(harness.Payloads(first.Await(t, 3)), "a1 a2 a3")
	})
}

func TestCompatARecordThatFailsItsWorkerIsNackedAlone(t *testing.T) {
	eachPairing(t, needs{from: "maxDeliveries", to: "maxDeliveries"}, func(t *testing.T, from, to version) {
		harness.ExpectOnlyTheFailingRecordNacked(t, from.binary, to.binary)
	})
}

// The protocols besides push and pull came in one release, with the setting topic.
func TestCompatProtocols(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for protocol, ends := range map[string][2]harness.Settings{
			"pub":      {{"topic": "news", "topic.delimiter": "space"}, {"protocol": "sub", "topics": "new", "topic.delimiter": "space"}},
			"req":      {{}, {"protocol": "rep", "reply.body": "ok"}},
			"surveyor": {{"survey.time": "1m"}, {"protocol": "respondent"}},
		} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				is, url, records := is.New(t), harness.TCPURL(t), harness.Numbered(100)
				ends[0]["urls"], ends[0]["mode"], ends[0]["protocol"] = url, modes[0], protocol
				ends[1]["urls"], ends[1]["mode"] = url, modes[1]
				w, s := to.worker(t, ends[1], harness.Pipeline{}), from.sender(t, ends[0])
				s.WriteInBackground(t, records)
				s.ExpectAcked(t, records)
				got := w.Await(t, len(records))
				is.Equal(harness.Payloads(got), harness.Payloads(records))
				is.Equal(got[0].Metadata["sp.topic"], ends[0]["topic"])
			}
		}
	})
}

func TestCompatCommandsOfEachProtocol(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for sends, receives := range map[string]string{"push": "pull", "pub": "sub", "req": "rep"} {
			is, url := is.New(t), harness.TCPURL(t)
			receiver, sender := harness.StartProgram(t, to.binary, receives, "--listen", url, "--count=100"), harness.StartProgram(t, from.binary, sends, "--dial", url)
			sender.Feed(t, harness.Lines(0, 100))
			is.Equal(sender.ExitStatus(t)+receiver.Await(t), 0)
			is.Equal(receiver.Out.String(), harness.Lines(0, 100))
		}
	})
}
