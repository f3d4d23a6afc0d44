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
	is, url := is.New(t), tcpURL(t)
	push := dialPush(t, url, spcore.PushConfig{})
	seen := make(map[string]bool)
	var p pipeline
	for range 3 {
		w := startWorker(t, settings{"urls": url}, p)
		sendNumbers(t, push, 0, 50)
		for _, rec := range w.await(t, 50) {
			is.True(len(rec.Position) > 0 && !seen[string(rec.Position)])
			is.True(strings.HasPrefix(rec.Metadata["sp.peer"], "127.0.0.1:"))
			seen[string(rec.Position)] = true
		}
		is.NoErr(w.Stop(kit.Context(t)))
		p.Position = w.await(t, 1)[0].Position // a stored position may lag
	}
}

func TestWindowHoldsRecordsBackUntilAcks(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), ipcURL(t)
	w := startWorker(t, settings{"urls": url, "maxInFlight": "10"}, holdAcks)
	sendUntilBlocked(t, dialPush(t, url, spcore.PushConfig{}), make([]byte, 1000), 300*time.Millisecond)
	records := w.await(t, 10)
	is.Equal(len(records), 10)
	is.NoErr(w.Ack(records[3].Position))
	is.Equal(len(w.await(t, 14)), 14)
}

func TestGracefulStopTakesAllThatWasSent(t *testing.T) {
	t.Parallel()
	for _, url := range []string{tcpURL(t), ipcURL(t), "ws://" + kit.FreeAddress(t)} {
		is := is.New(t)
		w := startWorker(t, settings{"urls": url, "maxInFlight": "10"}, holdAcks)
		push := dialPush(t, url, spcore.PushConfig{})
		kit.Eventually(t, "more is written than the source holds", func() bool {
			sendUntilBlocked(t, push, make([]byte, 1000), 300*time.Millisecond)
			return push.Stats().Plain.Acked > 500
		})
		is.NoErr(w.Stop(kit.Context(t)))
		abort(push)
		is.Equal(uint64(len(w.all())), push.Stats().Plain.Acked)
	}
}

func TestStopEndsAlthoughAPeerNeverHangsUp(t *testing.T) {
	t.Parallel()
	address := kit.FreeAddress(t)
	w := startWorker(t, settings{"urls": "tcp://" + address, "drainTimeout": "200ms"}, pipeline{})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	check(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("\x00SP\x00\x00\x50\x00\x00"))
	check(t, err)
	w.log.Await(t, "link up")
	check(t, w.Stop(kit.Context(t)))
}

func TestSenderWaitsForAWorker(t *testing.T) {
	t.Parallel()
	is, url, records := is.New(t), tcpURL(t), numbered(3)
	s := startSender(t, settings{"urls": url, "sendQueueSize": "2"})
	is.NoErr(s.Write(records...))
	s.log.Await(t, "waiting for a worker")
	is.Equal(len(s.acks(t, 0)), 0) // queued is not delivered

	pull := listenPull(t, url, spcore.PullConfig{})
	s.expectAcked(t, records)
	is.Equal(recv(t, pull)+recv(t, pull)+recv(t, pull), "012")
	is.NoErr(s.Stop(kit.Context(t)))
}

func TestWhatIsUndeliveredIsNacked(t *testing.T) {
	t.Parallel()
	for want, extra := range map[string]settings{
		"stopped before":     {"drainTimeout": "200ms"},
		"within sendTimeout": {"sendTimeout": "50ms"},
	} {
		is := is.New(t)
		extra["urls"], extra["sendQueueSize"], extra["sdk.batch.size"] = tcpURL(t), "2", "100"
		s := startSender(t, extra)
		is.NoErr(s.Write(numbered(5)...))
		if extra["sendTimeout"] != "" {
			s.acks(t, 5)
			// What is nacked is not delivered after all.
			pull := listenPull(t, extra["urls"], spcore.PullConfig{})
			is.NoErr(pull.WaitPeers(kit.Context(t), 1))
			defer func() { is.Equal(pull.Stats().Plain.Received, uint64(0)) }()
		}
		is.NoErr(s.Stop(kit.Context(t)))
		for _, ack := range s.acks(t, 5) {
			is.True(strings.Contains(ack.Error, want))
		}
	}
}

// Conduit sends no Stop to a destination that still holds acks.
func TestShutdownOfTheHostEndsABlockedSender(t *testing.T) {
	t.Parallel()
	s := startSender(t, settings{"urls": tcpURL(t), "drainTimeout": "100ms"})
	check(t, s.Write(numbered(2)...))
	s.log.Await(t, "waiting for a worker")
	s.Registry.Close()
	is.New(t).True(s.acks(t, 2)[0].Error != "")
}

func TestShutdownOfTheHostWaitsForAWorkerThatWorks(t *testing.T) {
	t.Parallel()
	url, records := tcpURL(t), numbered(200)
	w := startWorker(t, settings{"urls": url}, pipeline{}.atRate(50))
	s := startSender(t, settings{"urls": url, "drainTimeout": "2s"})
	check(t, s.Write(records...))
	w.await(t, 1)
	s.Registry.Close()
	s.expectAcked(t, records)
}

func TestStopGivesASlowPipelineNoMoreThanItCanFinish(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	w := startWorker(t, settings{"urls": url, "drainTimeout": "500ms"}, likeConduit.atRate(80))
	sendNumbers(t, dialPush(t, url, spcore.PushConfig{}), 0, 20_000)
	w.await(t, 360) // by now acks are late
	check(t, w.Stop(kit.Context(t)))
	is.New(t).True(len(w.all()) < 1000)
	w.log.Await(t, "stopped before the pipeline took all")
}

func TestStalledWorkerDoesNotBlockThePipeline(t *testing.T) {
	t.Parallel()
	stalled, working := ipcURL(t), ipcURL(t)
	listenPull(t, stalled, spcore.PullConfig{})
	startWorker(t, settings{"urls": working, "acks": "off"}, pipeline{})
	s := startSender(t, settings{"urls": stalled + "," + working, "minPeers": "2", "maxInFlight": "100"})
	records := numbered(1500)
	for i := range records {
		records[i].Payload.After = make(opencdc.RawData, 10_000)
	}
	s.writeInBackground(t, records)
	s.expectAcked(t, records)
}

func TestDestinationFormats(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), ipcURL(t)
	pull := listenPull(t, url, spcore.PullConfig{})
	structured := opencdc.Record{Position: []byte("1"), Operation: opencdc.OperationUpdate, Payload: opencdc.Change{After: opencdc.StructuredData{"a": 1}}}
	deletion := opencdc.Record{Position: []byte("2"), Operation: opencdc.OperationDelete, Key: opencdc.RawData("k")}

	s := startSender(t, settings{"urls": url})
	is.NoErr(s.Write(structured, deletion, deletion))
	is.Equal([]string{recv(t, pull), recv(t, pull), recv(t, pull)}, []string{`{"a":1}`, "", ""})
	is.NoErr(s.Stop(kit.Context(t)))
	is.Equal(s.log.Count("format: record"), 1)

	s = startSender(t, settings{"urls": url, "format": "record", "sdk.record.format": "template", "sdk.record.format.options": "{{.Operation}}"})
	is.NoErr(s.Write(deletion))
	is.Equal(recv(t, pull), "delete")
}

func TestBadInputNeverStopsThePipeline(t *testing.T) {
	t.Parallel()
	bad := []string{
		"", "\xff\xfe\xfd", `{"a":"\ud800"}`, "{\"\xff\":1}", `{"a":NaN}`, `[1]`, `{"a":1e999}`,
		strings.Repeat(`{"a":`, 20_000) + "1" + strings.Repeat("}", 20_000), `{"operation":"explode"}x`,
	}
	for format, good := range map[string]string{"json": `{"a":1}`, "opencdc": `{"operation":"update","payload":{"after":{"a":1}}}`} {
		is, url := is.New(t), ipcURL(t)
		w := startWorker(t, settings{"urls": url, "format": format}, pipeline{})
		push := dialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
		send := func(header, data string) {
			is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Header: []byte(header), Data: []byte(data)}))
		}
		for _, data := range bad {
			send("", data)
		}
		send("\xff not our header", "data")
		send("", "\xef\xbb\xbf"+good+"\r\n")
		records := w.await(t, len(bad)+2)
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
	with := func(s settings, id kit.Identity) settings {
		s["tls.caFile"], s["tls.certFile"], s["tls.keyFile"] = ca.CertFile, id.CertFile, id.KeyFile
		return s
	}
	url := "wss://" + kit.FreeAddress(t) + "/work"
	w := startWorker(t, with(settings{"urls": url}, ca.Issue(t, "localhost", time.Hour)), pipeline{})
	check(t, startSender(t, with(settings{"urls": url}, ca.Issue(t, "sender-7", time.Hour))).Write(numbered(1)...))
	is.New(t).Equal(w.await(t, 1)[0].Metadata["sp.peer.name"], "sender-7")
}

func TestAddressInUseFailsAtOpen(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	listenPull(t, url, spcore.PullConfig{})
	_, err := tryWorker(t, settings{"urls": url}, pipeline{})
	is.New(t).True(err != nil && strings.Contains(err.Error(), url))
}
