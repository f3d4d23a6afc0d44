package plugin

import (
	"bytes"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestPositionsNeverRepeat(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	seen := make(map[string]bool)
	var p harness.Pipeline
	for range 3 {
		w := harness.StartWorker(t, harness.Settings{"urls": url}, p)
		harness.SendNumbers(t, push, 0, 50)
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
	is, url := is.New(t), harness.IPCURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "maxInFlight": "10"}, harness.HoldAcks)
	harness.SendUntilBlocked(t, harness.DialPush(t, url, spcore.PushConfig{}), make([]byte, 1000), 300*time.Millisecond)
	records := w.Await(t, 10)
	is.Equal(len(records), 10)
	is.NoErr(w.Ack(records[3].Position))
	is.Equal(len(w.Await(t, 14)), 14)
}

func TestGracefulStopTakesAllThatWasSent(t *testing.T) {
	t.Parallel()
	for _, url := range []string{harness.TCPURL(t), harness.IPCURL(t), "ws://" + kit.FreeAddress(t)} {
		is := is.New(t)
		w := harness.StartWorker(t, harness.Settings{"urls": url, "maxInFlight": "10"}, harness.HoldAcks)
		push := harness.DialPush(t, url, spcore.PushConfig{})
		kit.Eventually(t, "more is written than the source holds", func() bool {
			harness.SendUntilBlocked(t, push, make([]byte, 1000), 300*time.Millisecond)
			return push.Stats().Plain.Acked > 500
		})
		is.NoErr(w.Stop(kit.Context(t)))
		harness.Abort(push)
		is.Equal(uint64(len(w.All())), push.Stats().Plain.Acked)
	}
}

func TestStopEndsAlthoughAPeerNeverHangsUp(t *testing.T) {
	t.Parallel()
	address := kit.FreeAddress(t)
	w := harness.StartWorker(t, harness.Settings{"urls": "tcp://" + address, "drainTimeout": "200ms"}, harness.Pipeline{})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	harness.Check(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("\x00SP\x00\x00\x50\x00\x00"))
	harness.Check(t, err)
	w.Log.Await(t, "link up")
	harness.Check(t, w.Stop(kit.Context(t)))
}

func TestSenderWaitsForAWorker(t *testing.T) {
	t.Parallel()
	is, url, records := is.New(t), harness.TCPURL(t), harness.Numbered(3)
	s := harness.StartSender(t, harness.Settings{"urls": url, "sendQueueSize": "2"})
	is.NoErr(s.Write(records...))
	s.Log.Await(t, "waiting for a worker")
	is.Equal(len(s.AwaitAcks(t, 0)), 0) // queued is not delivered

	pull := harness.ListenPull(t, url, spcore.PullConfig{})
	s.ExpectAcked(t, records)
	is.Equal(harness.Recv(t, pull)+harness.Recv(t, pull)+harness.Recv(t, pull), "012")
	is.NoErr(s.Stop(kit.Context(t)))
}

func TestWhatIsUndeliveredIsNacked(t *testing.T) {
	t.Parallel()
	for want, extra := range map[string]harness.Settings{
		"stopped before":     {"drainTimeout": "200ms"},
		"within sendTimeout": {"sendTimeout": "50ms"},
	} {
		is := is.New(t)
		extra["urls"], extra["sendQueueSize"], extra["sdk.batch.size"] = harness.TCPURL(t), "2", "100"
		s := harness.StartSender(t, extra)
		is.NoErr(s.Write(harness.Numbered(5)...))
		if extra["sendTimeout"] != "" {
			s.AwaitAcks(t, 5)
			// What is nacked is not delivered after all.
			pull := harness.ListenPull(t, extra["urls"], spcore.PullConfig{})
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
	s := harness.StartSender(t, harness.Settings{"urls": harness.TCPURL(t), "drainTimeout": "100ms"})
	harness.Check(t, s.Write(harness.Numbered(2)...))
	s.Log.Await(t, "waiting for a worker")
	s.Registry.Close()
	is.New(t).True(s.AwaitAcks(t, 2)[0].Error != "")
}

func TestShutdownOfTheHostWaitsForAWorkerThatWorks(t *testing.T) {
	t.Parallel()
	url, records := harness.TCPURL(t), harness.Numbered(200)
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{}.AtRate(50))
	s := harness.StartSender(t, harness.Settings{"urls": url, "drainTimeout": "2s"})
	harness.Check(t, s.Write(records...))
	w.Await(t, 1)
	s.Registry.Close()
	s.ExpectAcked(t, records)
}

func TestStopGivesASlowPipelineNoMoreThanItCanFinish(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "drainTimeout": "500ms"}, harness.LikeConduit.AtRate(80))
	harness.SendNumbers(t, harness.DialPush(t, url, spcore.PushConfig{}), 0, 20_000)
	w.Await(t, 360) // by now acks are late
	harness.Check(t, w.Stop(kit.Context(t)))
	is.New(t).True(len(w.All()) < 1000)
	w.Log.Await(t, "stopped before the pipeline took all")
}

func TestStalledWorkerDoesNotBlockThePipeline(t *testing.T) {
	t.Parallel()
	stalled, working := harness.IPCURL(t), harness.IPCURL(t)
	harness.ListenPull(t, stalled, spcore.PullConfig{})
	harness.StartWorker(t, harness.Settings{"urls": working, "acks": "off"}, harness.Pipeline{})
	s := harness.StartSender(t, harness.Settings{"urls": stalled + "," + working, "minPeers": "2", "maxInFlight": "100"})
	records := harness.Numbered(1500)
	for i := range records {
		records[i].Payload.After = make(opencdc.RawData, 10_000)
	}
	s.WriteInBackground(t, records)
	s.ExpectAcked(t, records)
}

func TestDestinationFormats(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
	pull := harness.ListenPull(t, url, spcore.PullConfig{})
	structured := opencdc.Record{Position: []byte("1"), Operation: opencdc.OperationUpdate, Payload: opencdc.Change{After: opencdc.StructuredData{"a": 1}}}
	deletion := opencdc.Record{Position: []byte("2"), Operation: opencdc.OperationDelete, Key: opencdc.RawData("k")}

	s := harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(structured, deletion, deletion))
	is.Equal([]string{harness.Recv(t, pull), harness.Recv(t, pull), harness.Recv(t, pull)}, []string{`{"a":1}`, "", ""})
	is.NoErr(s.Stop(kit.Context(t)))
	is.Equal(s.Log.Count("format: record"), 1)

	s = harness.StartSender(t, harness.Settings{"urls": url, "format": "record", "sdk.record.format": "template", "sdk.record.format.options": "{{.Operation}}"})
	is.NoErr(s.Write(deletion))
	is.Equal(harness.Recv(t, pull), "delete")
}

func TestBadInputNeverStopsThePipeline(t *testing.T) {
	t.Parallel()
	bad := []string{
		"", "\xff\xfe\xfd", `{"a":"\ud800"}`, "{\"\xff\":1}", `{"a":NaN}`, `[1]`, `{"a":1e999}`,
		strings.Repeat(`{"a":`, 20_000) + "1" + strings.Repeat("}", 20_000), `{"operation":"explode"}x`,
	}
	for format, good := range map[string]string{"json": `{"a":1}`, "opencdc": `{"operation":"update","payload":{"after":{"a":1}}}`} {
		is, url := is.New(t), harness.IPCURL(t)
		w := harness.StartWorker(t, harness.Settings{"urls": url, "format": format}, harness.Pipeline{})
		push := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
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
	with := func(s harness.Settings, id kit.Identity) harness.Settings {
		s["tls.caFile"], s["tls.certFile"], s["tls.keyFile"] = ca.CertFile, id.CertFile, id.KeyFile
		return s
	}
	url := "wss://" + kit.FreeAddress(t) + "/work"
	w := harness.StartWorker(t, with(harness.Settings{"urls": url}, ca.Issue(t, "localhost", time.Hour)), harness.Pipeline{})
	harness.Check(t, harness.StartSender(t, with(harness.Settings{"urls": url}, ca.Issue(t, "sender-7", time.Hour))).Write(harness.Numbered(1)...))
	is.New(t).Equal(w.Await(t, 1)[0].Metadata["sp.peer.name"], "sender-7")
}

func TestAddressInUseFailsAtOpen(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	harness.ListenPull(t, url, spcore.PullConfig{})
	_, err := harness.TryWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	is.New(t).True(err != nil && strings.Contains(err.Error(), url))
}
