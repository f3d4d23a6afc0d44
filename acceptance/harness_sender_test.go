package acceptance

import (
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-commons/schema"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// sender is a destination under the test host.
type sender struct {
	*host.Destination
	log *kit.Log
}

// writeInBackground goes on until all is written or the plugin ends.
func (s sender) writeInBackground(t testing.TB, records []opencdc.Record) {
	var writing sync.WaitGroup
	writing.Go(func() { _ = s.Write(records...) })
	t.Cleanup(func() {
		s.Kill()
		writing.Wait()
	})
}

func (s sender) acks(t testing.TB, n int) []host.Ack {
	t.Helper()
	acks, err := s.Acks(kit.Context(t), n)
	check(t, err)
	return acks
}

// expectAcked checks that exactly records are acked, in order.
func (s sender) expectAcked(t testing.TB, records []opencdc.Record) {
	t.Helper()
	acks := s.acks(t, len(records))
	for i, ack := range acks {
		if i >= len(records) || ack.Error != "" || string(ack.Position) != string(records[i].Position) {
			t.Fatalf("answer %d of %d is for %q, with error %q", i, len(records), ack.Position, ack.Error)
		}
	}
}

// avroText returns a record whose after is {"s": text} as Avro.
func (s sender) avroText(t *testing.T, text string) opencdc.Record {
	created, err := s.Registry.CreateSchema(t.Context(), pconnutils.CreateSchemaRequest{
		Subject: "notes", Type: schema.TypeAvro, Bytes: []byte(`{"type":"record","name":"note","fields":[{"name":"s","type":"string"}]}`),
	})
	check(t, err)
	data, err := created.Schema.Marshal(map[string]any{"s": text})
	check(t, err)
	rec := rawRecord("1", data)
	rec.Metadata = opencdc.Metadata{}
	schema.AttachPayloadSchemaToRecord(rec, created.Schema)
	return rec
}

func startSender(t testing.TB, s settings) sender {
	t.Helper()
	return startSenderOf(t, binary, s)
}

func startSenderOf(t testing.TB, binary string, s settings) sender {
	t.Helper()
	log := newLog(t)
	d, err := host.StartDestination(kit.Context(t), host.Config{Binary: binary, ID: "sender", Settings: s, Log: log})
	check(t, err)
	t.Cleanup(d.Kill)
	return sender{d, log}
}
