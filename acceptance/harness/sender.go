package harness

import (
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-commons/schema"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Sender is a destination under the test host.
type Sender struct {
	*host.Destination
	Log *kit.Log
}

// WriteInBackground goes on until all is written or the plugin ends.
func (s Sender) WriteInBackground(t testing.TB, records []opencdc.Record) {
	var writing sync.WaitGroup
	writing.Go(func() { _ = s.Write(records...) })
	t.Cleanup(func() {
		s.Kill()
		writing.Wait()
	})
}

// AwaitAcks waits for at least n acks and nacks, and returns all so far.
func (s Sender) AwaitAcks(t testing.TB, n int) []host.Ack {
	t.Helper()
	acks, err := s.Acks(kit.Context(t), n)
	Check(t, err)
	return acks
}

// ExpectAcked checks that exactly records are acked, in order.
func (s Sender) ExpectAcked(t testing.TB, records []opencdc.Record) {
	t.Helper()
	acks := s.AwaitAcks(t, len(records))
	for i, ack := range acks {
		if i >= len(records) || ack.Error != "" || string(ack.Position) != string(records[i].Position) {
			t.Fatalf("answer %d of %d is for %q, with error %q", i, len(records), ack.Position, ack.Error)
		}
	}
}

// AvroText returns a record whose after is {"s": text} as Avro.
func (s Sender) AvroText(t *testing.T, text string) opencdc.Record {
	created, err := s.Registry.CreateSchema(t.Context(), pconnutils.CreateSchemaRequest{
		Subject: "notes", Type: schema.TypeAvro, Bytes: []byte(`{"type":"record","name":"note","fields":[{"name":"s","type":"string"}]}`),
	})
	Check(t, err)
	data, err := created.Schema.Marshal(map[string]any{"s": text})
	Check(t, err)
	rec := RawRecord("1", data)
	rec.Metadata = opencdc.Metadata{}
	schema.AttachPayloadSchemaToRecord(rec, created.Schema)
	return rec
}

// StartSender starts a sender that ends with the test.
func StartSender(t testing.TB, s Settings) Sender {
	t.Helper()
	return StartSenderOf(t, Binary(), s)
}

// StartSenderOf is StartSender with another build of the plugin.
func StartSenderOf(t testing.TB, binary string, s Settings) Sender {
	t.Helper()
	log := NewLog(t)
	d, err := host.StartDestination(kit.Context(t), host.Config{Binary: binary, ID: "sender", Settings: s, Log: log})
	Check(t, err)
	t.Cleanup(d.Kill)
	return Sender{d, log}
}
