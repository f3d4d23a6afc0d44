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
			w := to.worker(t, Settings{"urls": url, "mode": workerMode, "acks": "required"}, Pipeline{})
			s := from.sender(t, Settings{"urls": url, "mode": senderMode, "acks": "required"})
			records := variedRecords(t, s)
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			return w.Await(t, len(records))
		}
		want := send(t, release, release, TCPURL(t), "dial", "listen")
		for name, ends := range map[string][2]version{"to today": {release, today()}, "from today": {today(), release}} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				for scheme, url := range map[string]string{"tcp": TCPURL(t), "ipc": IPCURL(t), "ws": "ws://" + kit.FreeAddress(t) + "/sp"} {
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
			is, address, records := is.New(t), kit.FreeAddress(t), Numbered(200)
			const size = 20_000
			for i := range records {
				records[i].Payload.After = opencdc.RawData(fmt.Sprintf("%*d", size, i))
			}
			w, cable := to.worker(t, Settings{"urls": "tcp://" + address}, Pipeline{}), kit.NewCable(t, address)
			s := from.sender(t, Settings{"urls": "tcp://" + cable.Address, "compression": compression})
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			is.True(Payloads(w.All()) == Payloads(records))
			is.Equal(cable.Carried() < int64(size*len(records)/10), to.has(t, "compression"))
		}
	})
}

// compatPair starts a sender and two workers that hold their acks. The first gets the first record.
func compatPair(t *testing.T, from, to version, grace string, ofFirst Settings) (s Sender, first, second Worker) {
	urls, status := []string{ofFirst["urls"], IPCURL(t)}, IPCURL(t)
	first = to.worker(t, ofFirst, HoldAcks)
	s = from.sender(t, Settings{"urls": strings.Join(urls, ","), "status.url": status, "minPeers": "2", "routing.grace": grace})
	AwaitStatus(t, status, "the first worker", func(s observe.Status) bool { return len(s.Peers) == 1 && s.Peers[0].Window > 0 })
	return s, first, to.worker(t, Settings{"urls": urls[1]}, HoldAcks)
}

func TestCompatChangesFollowTheirKey(t *testing.T) {
	eachPairing(t, needs{from: "routing"}, func(t *testing.T, from, to version) {
		is := is.New(t)
		s, first, second := compatPair(t, from, to, "100ms", Settings{"urls": IPCURL(t)})
		is.NoErr(s.Write(Update("a1"), Update("a2"), Update("b1"), Update("a3"), Update("b2")))
		is.Equal(Payloads(first.Await(t, 3))+"/"+Payloads(second.Await(t, 2)), "a1 a2 a3/b1 b2")

		// The key of a worker whose pipeline has failed moves after the grace, in order.
		is.NoErr(first.Fail(kit.Context(t)))
		is.NoErr(s.Write(Update("a4")))
		for n := 1; n <= 6; n++ {
			is.NoErr(second.Ack(second.Await(t, n)[n-1].Position))
		}
		is.Equal(Payloads(second.All()), "b1 b2 a1 a2 a3 a4")
	})
}

func TestCompatKeysOfALostWorkerWaitForItsRestart(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		is, ofFirst := is.New(t), Settings{"urls": TCPURL(t), "name": "first"}
		s, first, second := compatPair(t, from, to, "1h", ofFirst)
		is.NoErr(s.Write(Update("a1"), Update("a2")))
		before := first.Await(t, 2)
		first.Kill()
		is.NoErr(s.Write(Update("a3"), Update("b1")))
		is.Equal(Payloads(second.Await(t, 1)), "b1")

		restarted := to.worker(t, ofFirst, HoldAcks)
		kit.Eventually(t, "the key has moved", func() bool { return len(second.All())+len(restarted.All()) == 4 })
		after := slices.Concat(second.All()[1:], restarted.All())
		is.Equal(Payloads(after), "a1 a2 a3")
		is.Equal(after[1].Metadata["sp.redelivered"], "true")
		is.Equal(after[1].Metadata["sp.sequence"], before[1].Metadata["sp.sequence"])
		is.True(after[2].Metadata["sp.sequence"] > after[1].Metadata["sp.sequence"])
	})
}

func TestCompatAKeyStaysWithAWorkerThatHasOnlyJournaledIt(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		s, first, _ := compatPair(t, from, to, "1h", Settings{"urls": IPCURL(t), "journal.dir": t.TempDir(), "journal.confirm": "disk"})
		for i, text := range []string{"a1", "a2", "a3"} {
			Check(t, s.Write(Update(text)))
			s.AwaitAcks(t, i+1)
		}
		is.New(t).Equal(Payloads(first.Await(t, 3)), "a1 a2 a3")
	})
}

func TestCompatARecordThatFailsItsWorkerIsNackedAlone(t *testing.T) {
	eachPairing(t, needs{from: "maxDeliveries", to: "maxDeliveries"}, func(t *testing.T, from, to version) {
		ExpectOnlyTheFailingRecordNacked(t, from.binary, to.binary)
	})
}

// The protocols besides push and pull came in one release, with the setting topic.
func TestCompatProtocols(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for protocol, ends := range map[string][2]Settings{
			"pub":      {{"topic": "news", "topic.delimiter": "space"}, {"protocol": "sub", "topics": "new", "topic.delimiter": "space"}},
			"req":      {{}, {"protocol": "rep", "reply.body": "ok"}},
			"surveyor": {{"survey.time": "1m"}, {"protocol": "respondent"}},
		} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				is, url, records := is.New(t), TCPURL(t), Numbered(100)
				ends[0]["urls"], ends[0]["mode"], ends[0]["protocol"] = url, modes[0], protocol
				ends[1]["urls"], ends[1]["mode"] = url, modes[1]
				w, s := to.worker(t, ends[1], Pipeline{}), from.sender(t, ends[0])
				s.WriteInBackground(t, records)
				s.ExpectAcked(t, records)
				got := w.Await(t, len(records))
				is.Equal(Payloads(got), Payloads(records))
				is.Equal(got[0].Metadata["sp.topic"], ends[0]["topic"])
			}
		}
	})
}

func TestCompatCommandsOfEachProtocol(t *testing.T) {
	eachPairing(t, needs{from: "topic", to: "topic"}, func(t *testing.T, from, to version) {
		for sends, receives := range map[string]string{"push": "pull", "pub": "sub", "req": "rep"} {
			is, url := is.New(t), TCPURL(t)
			receiver, sender := StartProgram(t, to.binary, receives, "--listen", url, "--count=100"), StartProgram(t, from.binary, sends, "--dial", url)
			sender.Feed(t, Lines(0, 100))
			is.Equal(sender.ExitStatus(t)+receiver.Await(t), 0)
			is.Equal(receiver.Out.String(), Lines(0, 100))
		}
	})
}
