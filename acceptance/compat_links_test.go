package acceptance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Between a release and today, records arrive as they do within that release.
func TestCompatLinks(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		send := func(t *testing.T, from, to version, url, senderMode, workerMode string) []opencdc.Record {
			w := to.worker(t, settings{"urls": url, "mode": workerMode, "acks": "required"}, pipeline{})
			s := from.sender(t, settings{"urls": url, "mode": senderMode, "acks": "required"})
			records := variedRecords(t, s)
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			return w.await(t, len(records))
		}
		want := send(t, release, release, tcpURL(t), "dial", "listen")
		for name, ends := range map[string][2]version{"to today": {release, today()}, "from today": {today(), release}} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				for scheme, url := range map[string]string{"tcp": tcpURL(t), "ipc": ipcURL(t), "ws": "ws://" + kit.FreeAddress(t) + "/sp"} {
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
			is, address, records := is.New(t), kit.FreeAddress(t), numbered(200)
			const size = 20_000
			for i := range records {
				records[i].Payload.After = opencdc.RawData(fmt.Sprintf("%*d", size, i))
			}
			w, cable := to.worker(t, settings{"urls": "tcp://" + address}, pipeline{}), kit.NewCable(t, address)
			s := from.sender(t, settings{"urls": "tcp://" + cable.Address, "compression": compression})
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			is.True(payloads(w.all()) == payloads(records))
			is.Equal(cable.Carried() < int64(size*len(records)/10), to.has(t, "compression"))
		}
	})
}

// compatPair starts a sender and two workers that hold their acks. The first gets the first record.
func compatPair(t *testing.T, from, to version, grace string, ofFirst settings) (s sender, first, second worker) {
	urls, status := []string{ofFirst["urls"], ipcURL(t)}, ipcURL(t)
	first = to.worker(t, ofFirst, holdAcks)
	s = from.sender(t, settings{"urls": strings.Join(urls, ","), "status.url": status, "minPeers": "2", "routing.grace": grace})
	awaitStatus(t, status, "the first worker", func(s observe.Status) bool { return len(s.Peers) == 1 && s.Peers[0].Window > 0 })
	return s, first, to.worker(t, settings{"urls": urls[1]}, holdAcks)
}

func TestCompatChangesFollowTheirKey(t *testing.T) {
	eachPairing(t, needs{from: "routing"}, func(t *testing.T, from, to version) {
		is := is.New(t)
		s, first, second := compatPair(t, from, to, "100ms", settings{"urls": ipcURL(t)})
		is.NoErr(s.Write(update("a1"), update("a2"), update("b1"), update("a3"), update("b2")))
		is.Equal(payloads(first.await(t, 3))+"/"+payloads(second.await(t, 2)), "a1 a2 a3/b1 b2")

		// The key of a worker whose pipeline has failed moves after the grace, in order.
		is.NoErr(first.Fail(kit.Context(t)))
		is.NoErr(s.Write(update("a4")))
		for n := 1; n <= 6; n++ {
			is.NoErr(second.Ack(second.await(t, n)[n-1].Position))
		}
		is.Equal(payloads(second.all()), "b1 b2 a1 a2 a3 a4")
	})
}

func TestCompatKeysOfALostWorkerWaitForItsRestart(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		is, ofFirst := is.New(t), settings{"urls": tcpURL(t), "name": "first"}
		s, first, second := compatPair(t, from, to, "1h", ofFirst)
		is.NoErr(s.Write(update("a1"), update("a2")))
		before := first.await(t, 2)
		first.Kill()
		is.NoErr(s.Write(update("a3"), update("b1")))
		is.Equal(payloads(second.await(t, 1)), "b1")

		restarted := to.worker(t, ofFirst, holdAcks)
		kit.Eventually(t, "the key has moved", func() bool { return len(second.all())+len(restarted.all()) == 4 })
		after := slices.Concat(second.all()[1:], restarted.all())
		is.Equal(payloads(after), "a1 a2 a3")
		is.Equal(after[1].Metadata["sp.redelivered"], "true")
		is.Equal(after[1].Metadata["sp.sequence"], before[1].Metadata["sp.sequence"])
		is.True(after[2].Metadata["sp.sequence"] > after[1].Metadata["sp.sequence"])
	})
}

func TestCompatAKeyStaysWithAWorkerThatHasOnlyJournaledIt(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		s, first, _ := compatPair(t, from, to, "1h", settings{"urls": ipcURL(t), "journal.dir": t.TempDir(), "journal.confirm": "disk"})
		for i, text := range []string{"a1", "a2", "a3"} {
			check(t, s.Write(update(text)))
			s.acks(t, i+1)
		}
		is.New(t).Equal(payloads(first.await(t, 3)), "a1 a2 a3")
	})
}

func TestCompatARecordThatFailsItsWorkerIsNackedAlone(t *testing.T) {
	eachPairing(t, needs{from: "maxDeliveries", to: "maxDeliveries"}, func(t *testing.T, from, to version) {
		expectOnlyTheFailingRecordNacked(t, from.binary, to.binary)
	})
}

// The protocols besides push and pull came in one release, with the setting topic.
func TestCompatProtocols(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for protocol, ends := range map[string][2]settings{
			"pub":      {{"topic": "news", "topic.delimiter": "space"}, {"protocol": "sub", "topics": "new", "topic.delimiter": "space"}},
			"req":      {{}, {"protocol": "rep", "reply.body": "ok"}},
			"surveyor": {{"survey.time": "1m"}, {"protocol": "respondent"}},
		} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				is, url, records := is.New(t), tcpURL(t), numbered(100)
				ends[0]["urls"], ends[0]["mode"], ends[0]["protocol"] = url, modes[0], protocol
				ends[1]["urls"], ends[1]["mode"] = url, modes[1]
				w, s := to.worker(t, ends[1], pipeline{}), from.sender(t, ends[0])
				s.writeInBackground(t, records)
				s.expectAcked(t, records)
				got := w.await(t, len(records))
				is.Equal(payloads(got), payloads(records))
				is.Equal(got[0].Metadata["sp.topic"], ends[0]["topic"])
			}
		}
	})
}

func TestCompatCommandsOfEachProtocol(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for sends, receives := range map[string]string{"push": "pull", "pub": "sub", "req": "rep"} {
			is, url := is.New(t), tcpURL(t)
			receiver, sender := startProgram(t, to.binary, receives, "--listen", url, "--count=100"), startProgram(t, from.binary, sends, "--dial", url)
			sender.feed(t, lines(0, 100))
			is.Equal(sender.exitStatus(t)+receiver.await(t), 0)
			is.Equal(receiver.stdout.String(), lines(0, 100))
		}
	})
}
