package acceptance

import (
	"context"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-commons/schema"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestAcksFollowTheWorkersInTheOriginalOrder(t *testing.T) {
	t.Parallel()
	is, url, status, records := is.New(t), tcpURL(t), ipcURL(t), numbered(4)
	s := startSender(t, settings{"urls": url, "mode": "listen", "minPeers": "2", "status.url": status})
	first, second := startWorker(t, dial(url), holdAcks), startWorker(t, dial(url), holdAcks)
	is.NoErr(s.Write(records...))
	if payload(first.await(t, 2)[0]) != "0" {
		first, second = second, first
	}
	is.NoErr(second.Ack(second.await(t, 2)[1].Position))
	awaitAcked(t, status, 2)
	is.Equal(len(s.acks(t, 0)), 0) // record 0 is not done

	is.NoErr(first.Ack(first.await(t, 2)[0].Position))
	s.expectAcked(t, records[:2])
	is.NoErr(first.Ack(first.await(t, 2)[1].Position))
	s.expectAcked(t, records)
}

// TestFailuresLoseNothing fails one worker, the sender, or both, in the middle of a job.
func TestFailuresLoseNothing(t *testing.T) {
	t.Parallel()
	const total = 3000
	for name, c := range map[string]struct {
		worker     func(*testing.T, worker)
		killSender bool
	}{
		"worker killed":   {worker: func(_ *testing.T, w worker) { w.Kill() }},
		"pipeline failed": {worker: func(t *testing.T, w worker) { check(t, w.Fail(kit.Context(t))) }},
		"worker stopped":  {worker: func(t *testing.T, w worker) { check(t, w.Stop(kit.Context(t))) }},
		"sender killed":   {killSender: true},
		"both killed":     {worker: func(_ *testing.T, w worker) { w.Kill() }, killSender: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			is, url, done, records := is.New(t), tcpURL(t), new(sink), numbered(total)
			w := startWorker(t, settings{"urls": url}, likeConduit.into(done))
			s := startSender(t, settings{"urls": url})
			s.writeInBackground(t, records)
			confirmed := len(s.acks(t, 1))
			done.await(t, confirmed+100)

			if c.killSender {
				s.Kill()
			}
			if c.worker != nil {
				c.worker(t, w)
				startWorker(t, settings{"urls": url}, likeConduit.into(done))
			}
			if c.killSender {
				// Conduit starts again behind the last ack.
				records = records[len(s.acks(t, 0)):]
				s = startSender(t, settings{"urls": url})
				s.writeInBackground(t, records)
			}
			s.expectAcked(t, records)

			got := done.all() // every ack came after its record
			expectInOrder(t, got, total)
			seen := make(map[string]bool)
			for _, rec := range got {
				is.Equal(rec.Metadata["sp.origin.position"], "p"+payload(rec))
				if seen[payload(rec)] {
					i, _ := strconv.Atoi(payload(rec))
					is.True(name != "worker stopped")
					is.True(i >= confirmed) // what was confirmed does not come again
					is.True(c.killSender || rec.Metadata["sp.redelivered"] == "true")
				}
				seen[payload(rec)] = true
			}
		})
	}
}

func TestCutConnectionsLoseNothing(t *testing.T) {
	t.Parallel()
	url, records := tcpURL(t), numbered(500)
	w := startWorker(t, settings{"urls": url}, pipeline{})
	random, cuts := rand.New(rand.NewPCG(3, 4)), 0
	proxy := kit.CuttingProxy(t, url, func() (forward, back int64) {
		if cuts++; cuts > 40 {
			return math.MaxInt64, math.MaxInt64
		}
		return random.Int64N(2000), random.Int64N(200)
	})
	s := startSender(t, settings{"urls": proxy, "reconnect.min": "1ms", "reconnect.max": "1ms"})
	s.writeInBackground(t, records)
	s.expectAcked(t, records)
	expectInOrder(t, w.all(), len(records))
}

func TestSlowWorkerGetsLess(t *testing.T) {
	t.Parallel()
	url, records := tcpURL(t), numbered(10_000)
	slow := startWorker(t, dial(url), likeConduit.atRate(50))
	startWorker(t, dial(url), likeConduit.atRate(5000))
	s := startSender(t, settings{"urls": url, "mode": "listen", "minPeers": "2"})
	s.writeInBackground(t, records)
	s.expectAcked(t, records)
	is.New(t).True(len(slow.all()) < len(records)/5)
}

func TestSendersShareAWorker(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	w := startWorker(t, settings{"urls": url, "maxInFlight": "120"}, holdAcks)
	for i := range 3 {
		sendNumbers(t, dialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired, SendQueueSize: 1000}), 1000*i, 1000*(i+1))
	}
	kit.Eventually(t, "all are connected", func() bool { return w.log.Count("link up") == 3 })
	const rounds, window = 8, 120
	for round := 1; round < rounds; round++ {
		is.NoErr(w.Ack(w.await(t, round*window)[round*window-1].Position))
	}
	var shares [3]int
	for _, rec := range w.await(t, rounds*window)[2*window:] {
		i, _ := strconv.Atoi(payload(rec))
		shares[i/1000]++
	}
	for _, share := range shares {
		is.True(share >= (rounds-2)*window/4)
	}
}

func TestRecordTooLargeForTheWorkerIsNackedAlone(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	w := startWorker(t, settings{"urls": url, "maxMessageSize": "1000"}, pipeline{})
	s := startSender(t, settings{"urls": url})
	is.NoErr(s.Write(rawRecord("a", []byte("0")), rawRecord("b", make([]byte, 5000)), rawRecord("c", []byte("1"))))
	acks := s.acks(t, 3)
	is.Equal(acks[0].Error+acks[2].Error, "")
	is.True(strings.Contains(acks[1].Error, "5000") && strings.Contains(acks[1].Error, "1000"))
	expectInOrder(t, w.all(), 2)
}

func TestRecordsArriveWhole(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), ipcURL(t)
	sent := []opencdc.Record{
		{Operation: opencdc.OperationDelete, Key: opencdc.StructuredData{"id": 7.0}, Payload: opencdc.Change{Before: opencdc.RawData("\x00\xff")}},
		{Operation: opencdc.OperationSnapshot, Key: opencdc.RawData{}, Payload: opencdc.Change{After: opencdc.RawData{}}},
		{Operation: opencdc.OperationUpdate, Payload: opencdc.Change{
			Before: opencdc.StructuredData{}, After: opencdc.StructuredData{"list": []any{1.5, nil, "x"}, "nested": map[string]any{"ok": true}},
		}},
	}
	for i := range sent {
		sent[i].Position, sent[i].Metadata = []byte(strconv.Itoa(i)), opencdc.Metadata{"opencdc.collection": "users", "empty": ""}
	}
	w := startWorker(t, settings{"urls": url}, pipeline{})
	is.NoErr(startSender(t, settings{"urls": url}).Write(sent...))
	for i, got := range w.await(t, len(sent)) {
		is.Equal(got.Operation, sent[i].Operation)
		is.Equal(got.Key, sent[i].Key)
		is.Equal(got.Payload, sent[i].Payload)
		for key, value := range sent[i].Metadata {
			is.Equal(got.Metadata[key], value)
		}
	}
}

func TestSchemaCrossesToAnotherRegistry(t *testing.T) {
	t.Parallel()
	is, acked, plain, ctx := is.New(t), ipcURL(t), ipcURL(t), context.Background()
	w, pull := startWorker(t, settings{"urls": acked}, pipeline{}), listenPull(t, plain, spcore.PullConfig{})
	s := startSender(t, settings{"urls": acked + "," + plain, "minPeers": "2"})
	created, err := s.Registry.CreateSchema(ctx, pconnutils.CreateSchemaRequest{Subject: "users", Type: schema.TypeAvro, Bytes: []byte(`{
		"type": "record", "name": "user", "fields": [{"name": "id", "type": "long"}, {"name": "photo", "type": "bytes"},
		{"name": "seen", "type": {"type": "long", "logicalType": "timestamp-micros"}}]}`)})
	is.NoErr(err)
	user := opencdc.StructuredData{"id": int64(math.MaxInt64), "photo": []byte{0, 255}, "seen": time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)}
	avro, err := created.Schema.Marshal(user)
	is.NoErr(err)
	rec := rawRecord("1", avro)
	rec.Metadata = opencdc.Metadata{opencdc.MetadataPayloadSchemaSubject: "users", opencdc.MetadataPayloadSchemaVersion: "1"}
	is.NoErr(s.Write(rec, rec))

	is.Equal(recv(t, pull), `{"id":9223372036854775807,"photo":"AP8=","seen":"2026-01-02T03:04:05.000006Z"}`)
	got := w.await(t, 1)[0]
	version, _ := got.Metadata.GetPayloadSchemaVersion()
	local, err := w.Registry.GetSchema(ctx, pconnutils.GetSchemaRequest{Subject: got.Metadata[opencdc.MetadataPayloadSchemaSubject], Version: version})
	is.NoErr(err)
	var decoded opencdc.StructuredData
	is.NoErr(local.Schema.Unmarshal(got.Payload.After.Bytes(), &decoded))
	is.Equal(decoded, user)
}

func TestABatchMayExceedConduitsLimitOnARecord(t *testing.T) {
	t.Parallel()
	url, records := ipcURL(t), numbered(6)
	for i := range records {
		records[i].Payload.After = make(opencdc.RawData, 1<<20)
	}
	w, s := startWorker(t, settings{"urls": url}, pipeline{}), startSender(t, settings{"urls": url})
	check(t, s.WriteBatch(records))
	s.expectAcked(t, records)
	w.await(t, len(records))
}
