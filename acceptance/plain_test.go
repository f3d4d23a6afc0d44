package acceptance

import (
	"bytes"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestPositionsNeverRepeat(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), TCPURL(t)
	push := DialPush(t, url, spcore.PushConfig{})
	seen := make(map[string]bool)
	var p Pipeline
	for range 3 {
		w := StartWorker(t, Settings{"urls": url}, p)
		SendNumbers(t, push, 0, 50)
		for _, rec := range w.Await(t, 50) {
			is.True(len(rec.Position) > 0 && !seen[string(rec.Position)])
			is.True(strings.HasPrefix(rec.Metadata["sp.peer"], "127.0.0.1:"))
			seen[string(rec.Position)] = true
		}
		is.NoErr(w.Stop(kit.Context(t)))
		p.Position = w.Await(t, 1)[0].Position // a stored position may lag
	}
}

func TestWindowHoldsRecordsBackUntilAcks(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), IPCURL(t)
	w := StartWorker(t, Settings{"urls": url, "maxInFlight": "10"}, HoldAcks)
	SendUntilBlocked(t, DialPush(t, url, spcore.PushConfig{}), make([]byte, 1000), 300*time.Millisecond)
	records := w.Await(t, 10)
	is.Equal(len(records), 10)
	is.NoErr(w.Ack(records[3].Position))
	is.Equal(len(w.Await(t, 14)), 14)
}

func TestGracefulStopTakesAllThatWasSent(t *testing.T) {
	t.Parallel()
	for _, url := range []string{TCPURL(t), IPCURL(t), "ws://" + kit.FreeAddress(t)} {
		is := is.New(t)
		w := StartWorker(t, Settings{"urls": url, "maxInFlight": "10"}, HoldAcks)
		push := DialPush(t, url, spcore.PushConfig{})
		kit.Eventually(t, "more is written than the source holds", func() bool {
			SendUntilBlocked(t, push, make([]byte, 1000), 300*time.Millisecond)
			return push.Stats().Plain.Acked > 500
		})
		is.NoErr(w.Stop(kit.Context(t)))
		Abort(push)
		is.Equal(uint64(len(w.All())), push.Stats().Plain.Acked)
	}
}

func TestStopEndsAlthoughAPeerNeverHangsUp(t *testing.T) {
	t.Parallel()
	address := kit.FreeAddress(t)
	w := StartWorker(t, Settings{"urls": "tcp://" + address, "drainTimeout": "200ms"}, Pipeline{})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	Check(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("\x00SP\x00\x00\x50\x00\x00"))
	Check(t, err)
	w.Log.Await(t, "link up")
	Check(t, w.Stop(kit.Context(t)))
}

func TestSenderWaitsForAWorker(t *testing.T) {
	t.Parallel()
	is, url, records := is.New(t), TCPURL(t), Numbered(3)
	s := StartSender(t, Settings{"urls": url, "sendQueueSize": "2"})
	is.NoErr(s.Write(records...))
	s.Log.Await(t, "waiting for a worker")
	is.Equal(len(s.AwaitAcks(t, 0)), 0) // queued is not delivered

	pull := ListenPull(t, url, spcore.PullConfig{})
	s.ExpectAcked(t, records)
	is.Equal(Recv(t, pull)+Recv(t, pull)+Recv(t, pull), "012")
	is.NoErr(s.Stop(kit.Context(t)))
}

func TestWhatIsUndeliveredIsNacked(t *testing.T) {
	t.Parallel()
	for want, extra := range map[string]Settings{
		"stopped before":     {"drainTimeout": "200ms"},
		"within sendTimeout": {"sendTimeout": "50ms"},
	} {
		is := is.New(t)
		extra["urls"], extra["sendQueueSize"], extra["sdk.batch.size"] = TCPURL(t), "2", "100"
		s := StartSender(t, extra)
		is.NoErr(s.Write(Numbered(5)...))
		if extra["sendTimeout"] != "" {
			s.AwaitAcks(t, 5)
			// What is nacked is not delivered after all.
			pull := ListenPull(t, extra["urls"], spcore.PullConfig{})
			is.NoErr(pull.WaitPeers(kit.Context(t), 1))
			defer func() { is.Equal(pull.Stats().Plain.Received, uint64(0)) }()
		}
		is.NoErr(s.Stop(kit.Context(t)))
		for _, ack := range s.AwaitAcks(t, 5) {
			is.True(strings.Contains(ack.Error, want))
		}
	}
}

// Conduit sends no Stop to a destination that still holds acks.
func TestShutdownOfTheHostEndsABlockedSender(t *testing.T) {
	t.Parallel()
	s := StartSender(t, Settings{"urls": TCPURL(t), "drainTimeout": "100ms"})
	Check(t, s.Write(Numbered(2)...))
	s.Log.Await(t, "waiting for a worker")
	s.Registry.Close()
	is.New(t).True(s.AwaitAcks(t, 2)[0].Error != "")
}

func TestShutdownOfTheHostWaitsForAWorkerThatWorks(t *testing.T) {
	t.Parallel()
	url, records := TCPURL(t), Numbered(200)
	w := StartWorker(t, Settings{"urls": url}, Pipeline{}.AtRate(50))
	s := StartSender(t, Settings{"urls": url, "drainTimeout": "2s"})
	Check(t, s.Write(records...))
	w.Await(t, 1)
	s.Registry.Close()
	s.ExpectAcked(t, records)
}

func TestStopGivesASlowPipelineNoMoreThanItCanFinish(t *testing.T) {
	t.Parallel()
	url := TCPURL(t)
	w := StartWorker(t, Settings{"urls": url, "drainTimeout": "500ms"}, LikeConduit.AtRate(80))
	SendNumbers(t, DialPush(t, url, spcore.PushConfig{}), 0, 20_000)
	w.Await(t, 360) // by now acks are late
	Check(t, w.Stop(kit.Context(t)))
	is.New(t).True(len(w.All()) < 1000)
	w.Log.Await(t, "stopped before the pipeline took all")
}

func TestStalledWorkerDoesNotBlockThePipeline(t *testing.T) {
	t.Parallel()
	stalled, working := IPCURL(t), IPCURL(t)
	ListenPull(t, stalled, spcore.PullConfig{})
	StartWorker(t, Settings{"urls": working, "acks": "off"}, Pipeline{})
	s := StartSender(t, Settings{"urls": stalled + "," + working, "minPeers": "2", "maxInFlight": "100"})
	records := Numbered(1500)
	for i := range records {
		records[i].Payload.After = make(opencdc.RawData, 10_000)
	}
	s.WriteInBackground(t, records)
	s.ExpectAcked(t, records)
}

func TestDestinationFormats(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), IPCURL(t)
	pull := ListenPull(t, url, spcore.PullConfig{})
	structured := opencdc.Record{Position: []byte("1"), Operation: opencdc.OperationUpdate, Payload: opencdc.Change{After: opencdc.StructuredData{"a": 1}}}
	deletion := opencdc.Record{Position: []byte("2"), Operation: opencdc.OperationDelete, Key: opencdc.RawData("k")}

	s := StartSender(t, Settings{"urls": url})
	is.NoErr(s.Write(structured, deletion, deletion))
	is.Equal([]string{Recv(t, pull), Recv(t, pull), Recv(t, pull)}, []string{`{"a":1}`, "", ""})
	is.NoErr(s.Stop(kit.Context(t)))
	is.Equal(s.Log.Count("format: record"), 1)

	s = StartSender(t, Settings{"urls": url, "format": "record", "sdk.record.format": "template", "sdk.record.format.options": "{{.Operation}}"})
	is.NoErr(s.Write(deletion))
	is.Equal(Recv(t, pull), "delete")
}

func TestBadInputNeverStopsThePipeline(t *testing.T) {
	t.Parallel()
	bad := []string{
		"", "\xff\xfe\xfd", `{"a":"\ud800"}`, "{\"\xff\":1}", `{"a":NaN}`, `[1]`, `{"a":1e999}`,
		strings.Repeat(`{"a":`, 20_000) + "1" + strings.Repeat("}", 20_000), `{"operation":"explode"}x`,
	}
	for format, good := range map[string]string{"json": `{"a":1}`, "opencdc": `{"operation":"update","payload":{"after":{"a":1}}}`} {
		is, url := is.New(t), IPCURL(t)
		w := StartWorker(t, Settings{"urls": url, "format": format}, Pipeline{})
		push := DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
		send := func(header, data string) {
			is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Header: []byte(header), Data: []byte(data)}))
		}
		for _, data := range bad {
			send("", data)
		}
		send("\xff not our header", "data")
		send("", "\xef\xbb\xbf"+good+"\r\n")
		records := w.Await(t, len(bad)+2)
		for i, data := range append(bad, "data") {
			is.True(bytes.Equal(records[i].Payload.After.(opencdc.RawData), []byte(data)))
			is.True(records[i].Metadata["sp.error"] != "")
		}
		is.Equal(records[len(bad)+1].Payload.After, opencdc.StructuredData{"a": 1.0})
		is.NoErr(w.Stop(kit.Context(t)))
	}
}

func TestCertificateNameReachesTheRecord(t *testing.T) {
	t.Parallel()
	ca := kit.NewCA(t)
	with := func(s Settings, id kit.Identity) Settings {
		s["tls.caFile"], s["tls.certFile"], s["tls.keyFile"] = ca.CertFile, id.CertFile, id.KeyFile
		return s
	}
	url := "wss://" + kit.FreeAddress(t) + "/work"
	w := StartWorker(t, with(Settings{"urls": url}, ca.Issue(t, "localhost", time.Hour)), Pipeline{})
	Check(t, StartSender(t, with(Settings{"urls": url}, ca.Issue(t, "sender-7", time.Hour))).Write(Numbered(1)...))
	is.New(t).Equal(w.Await(t, 1)[0].Metadata["sp.peer.name"], "sender-7")
}

func TestAddressInUseFailsAtOpen(t *testing.T) {
	t.Parallel()
	url := TCPURL(t)
	ListenPull(t, url, spcore.PullConfig{})
	_, err := TryWorker(t, Settings{"urls": url}, Pipeline{})
	is.New(t).True(err != nil && strings.Contains(err.Error(), url))
}
