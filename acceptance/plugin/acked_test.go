package plugin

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

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestAcksFollowTheWorkersInTheOriginalOrder(t *testing.T) {
	t.Parallel()
	is, url, status, records := is.New(t), harness.TCPURL(t), harness.IPCURL(t), harness.Numbered(4)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "minPeers": "2", "status.url": status})
	first, second := harness.StartWorker(t, harness.Dialing(url), harness.HoldAcks), harness.StartWorker(t, harness.Dialing(url), harness.HoldAcks)
	is.NoErr(s.Write(records...))
	if harness.Payload(first.Await(t, 2)[0]) != "0" {
		first, second = second, first
	}
	is.NoErr(second.Ack(second.Await(t, 2)[1].Position))
	awaitAcked(t, status, 2)
	is.Equal(len(s.AwaitAcks(t, 0)), 0) // record 0 is not done

	is.NoErr(first.Ack(first.Await(t, 2)[0].Position))
	s.ExpectAcked(t, records[:2])
	is.NoErr(first.Ack(first.Await(t, 2)[1].Position))
	s.ExpectAcked(t, records)
}

// TestFailuresLoseNothing fails one worker, the sender, or both, in the middle of a job.
func TestFailuresLoseNothing(t *testing.T) {
	t.Parallel()
	const total = 3000
	for name, c := range map[string]struct {
		worker     func(*testing.T, harness.Worker)
		killSender bool
	}{
		"worker killed":   {worker: func(_ *testing.T, w harness.Worker) { w.Kill() }},
		"pipeline failed": {worker: func(t *testing.T, w harness.Worker) { harness.Check(t, w.Fail(kit.Context(t))) }},
		"worker stopped":  {worker: func(t *testing.T, w harness.Worker) { harness.Check(t, w.Stop(kit.Context(t))) }},
		"sender killed":   {killSender: true},
		"both killed":     {worker: func(_ *testing.T, w harness.Worker) { w.Kill() }, killSender: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			is, url, done, records := is.New(t), harness.TCPURL(t), new(harness.Sink), harness.Numbered(total)
			w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.LikeConduit.Into(done))
			s := harness.StartSender(t, harness.Settings{"urls": url})
			s.WriteInBackground(t, records)
			confirmed := len(s.AwaitAcks(t, 1))
			done.Await(t, confirmed+100)

			if c.killSender {
				s.Kill()
			}
			if c.worker != nil {
				c.worker(t, w)
				harness.StartWorker(t, harness.Settings{"urls": url}, harness.LikeConduit.Into(done))
			}
			if c.killSender {
				// Conduit starts again behind the last ack.
				records = records[len(s.AwaitAcks(t, 0)):]
				s = harness.StartSender(t, harness.Settings{"urls": url})
				s.WriteInBackground(t, records)
			}
			s.ExpectAcked(t, records)

			got := done.All() // every ack came after its record
			harness.ExpectInOrder(t, got, total)
			seen := make(map[string]bool)
			for _, rec := range got {
				is.Equal(rec.Metadata["sp.origin.position"], "p"+harness.Payload(rec))
				if seen[harness.Payload(rec)] {
					i, _ := strconv.Atoi(harness.Payload(rec))
					is.True(name != "worker stopped")
					is.True(i >= confirmed) // what was confirmed does not come again
					is.True(c.killSender || rec.Metadata["sp.redelivered"] == "true")
				}
				seen[harness.Payload(rec)] = true
			}
		})
	}
}

func TestCutConnectionsLoseNothing(t *testing.T) {
	t.Parallel()
	url, records := harness.TCPURL(t), harness.Numbered(500)
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	random, cuts := rand.New(rand.NewPCG(3, 4)), 0
	proxy := kit.CuttingProxy(t, url, func() (forward, back int64) {
		if cuts++; cuts > 40 {
			return math.MaxInt64, math.MaxInt64
		}
		return random.Int64N(2000), random.Int64N(200)
	})
	s := harness.StartSender(t, harness.Settings{"urls": proxy, "reconnect.min": "1ms", "reconnect.max": "1ms"})
	s.WriteInBackground(t, records)
	s.ExpectAcked(t, records)
	harness.ExpectInOrder(t, w.All(), len(records))
}

func TestSlowWorkerGetsLess(t *testing.T) {
	t.Parallel()
	url, records := harness.TCPURL(t), harness.Numbered(10_000)
	slow := harness.StartWorker(t, harness.Dialing(url), harness.LikeConduit.AtRate(50))
	harness.StartWorker(t, harness.Dialing(url), harness.LikeConduit.AtRate(5000))
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "minPeers": "2"})
	s.WriteInBackground(t, records)
	s.ExpectAcked(t, records)
	is.New(t).True(len(slow.All()) < len(records)/5)
}

func TestSendersShareAWorker(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "maxInFlight": "120"}, harness.HoldAcks)
	for i := range 3 {
		harness.SendNumbers(t, harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired, SendQueueSize: 1000}), 1000*i, 1000*(i+1))
	}
	kit.Eventually(t, "all are connected", func() bool { return w.Log.Count("link up") == 3 })
	const rounds, window = 8, 120
	for round := 1; round < rounds; round++ {
		is.NoErr(w.Ack(w.Await(t, round*window)[round*window-1].Position))
	}
	var shares [3]int
	for _, rec := range w.Await(t, rounds*window)[2*window:] {
		i, _ := strconv.Atoi(harness.Payload(rec))
		shares[i/1000]++
	}
	for _, share := range shares {
		is.True(share >= (rounds-2)*window/4)
	}
}

func TestRecordTooLargeForTheWorkerIsNackedAlone(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "maxMessageSize": "1000"}, harness.Pipeline{})
	s := harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(harness.RawRecord("a", []byte("0")), harness.RawRecord("b", make([]byte, 5000)), harness.RawRecord("c", []byte("1"))))
	acks := s.AwaitAcks(t, 3)
	is.Equal(acks[0].Error+acks[2].Error, "")
	is.True(strings.Contains(acks[1].Error, "5000") && strings.Contains(acks[1].Error, "1000"))
	harness.ExpectInOrder(t, w.All(), 2)
}

func TestRecordsArriveWhole(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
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
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	is.NoErr(harness.StartSender(t, harness.Settings{"urls": url}).Write(sent...))
	for i, got := range w.Await(t, len(sent)) {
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
	is, acked, plain, ctx := is.New(t), harness.IPCURL(t), harness.IPCURL(t), context.Background()
	w, pull := harness.StartWorker(t, harness.Settings{"urls": acked}, harness.Pipeline{}), harness.ListenPull(t, plain, spcore.PullConfig{})
	s := harness.StartSender(t, harness.Settings{"urls": acked + "," + plain, "minPeers": "2"})
	created, err := s.Registry.CreateSchema(ctx, pconnutils.CreateSchemaRequest{Subject: "users", Type: schema.TypeAvro, Bytes: []byte(`{
		"type": "record", "name": "user", "fields": [{"name": "id", "type": "long"}, {"name": "photo", "type": "bytes"},
		{"name": "seen", "type": {"type": "long", "logicalType": "timestamp-micros"}}]}`)})
	is.NoErr(err)
	user := opencdc.StructuredData{"id": int64(math.MaxInt64), "photo": []byte{0, 255}, "seen": time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)}
	avro, err := created.Schema.Marshal(user)
	is.NoErr(err)
	rec := harness.RawRecord("1", avro)
	rec.Metadata = opencdc.Metadata{opencdc.MetadataPayloadSchemaSubject: "users", opencdc.MetadataPayloadSchemaVersion: "1"}
	is.NoErr(s.Write(rec, rec))

	is.Equal(harness.Recv(t, pull), `{"id":9223372036854775807,"photo":"AP8=","seen":"2026-01-02T03:04:05.000006Z"}`)
	got := w.Await(t, 1)[0]
	version, _ := got.Metadata.GetPayloadSchemaVersion()
	local, err := w.Registry.GetSchema(ctx, pconnutils.GetSchemaRequest{Subject: got.Metadata[opencdc.MetadataPayloadSchemaSubject], Version: version})
	is.NoErr(err)
	var decoded opencdc.StructuredData
	is.NoErr(local.Schema.Unmarshal(got.Payload.After.Bytes(), &decoded))
	is.Equal(decoded, user)
}

func TestABatchMayExceedConduitsLimitOnARecord(t *testing.T) {
	t.Parallel()
	url, records := harness.IPCURL(t), harness.Numbered(6)
	for i := range records {
		records[i].Payload.After = make(opencdc.RawData, 1<<20)
	}
	w, s := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{}), harness.StartSender(t, harness.Settings{"urls": url})
	harness.Check(t, s.WriteBatch(records))
	s.ExpectAcked(t, records)
	w.Await(t, len(records))
}
