package record

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"

	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/hamba/avro/v2"
	"github.com/matryer/is"
)

const (
	orderSchema = `{"type":"record","name":"order","fields":[
		{"name":"id","type":"long"},
		{"name":"at","type":{"type":"long","logicalType":"timestamp-micros"}},
		{"name":"day","type":{"type":"int","logicalType":"date"}},
		{"name":"blob","type":"bytes"},
		{"name":"price","type":{"type":"bytes","logicalType":"decimal","precision":10,"scale":2}},
		{"name":"note","type":["null","string"],"default":null},
		{"name":"paid","type":["null",{"type":"long","logicalType":"timestamp-micros"}]},
		{"name":"state","type":{"type":"enum","name":"state","symbols":["open","shut"]}},
		{"name":"tags","type":{"type":"array","items":"string"},"default":[]},
		{"name":"rates","type":{"type":"map","values":"double"}}]}`
	orderJSON = `{"at":"2024-02-29T12:30:00.123456Z","blob":"AP8=","day":"2024-02-29T00:00:00Z","id":9223372036854775807,` +
		`"note":null,"paid":"2024-02-29T12:30:00.123456Z","price":-12.34,"rates":{"eur":1.5},"state":"shut","tags":["a","b"]}`
)

func order() object {
	return object{
		"id": int64(math.MaxInt64), "at": moment, "day": moment.Truncate(24 * time.Hour), "blob": []byte{0, 255},
		"price": big.NewRat(-1234, 100), "note": nil, "paid": moment, "state": "shut",
		"tags": []any{"a", "b"}, "rates": map[string]any{"eur": 1.5},
	}
}

// orderRecord returns a record as a Conduit source makes it, in a new registry.
func orderRecord(tb testing.TB) opencdc.Record {
	tb.Helper()
	is := is.New(tb)
	useNewRegistry(tb)
	keySchema, err := schema.Create(tb.Context(), schema.TypeAvro, "pg:orders.key", []byte(goldenSchema))
	is.NoErr(err)
	payloadSchema, err := schema.Create(tb.Context(), schema.TypeAvro, "pg:orders.payload", []byte(orderSchema))
	is.NoErr(err)
	data, err := payloadSchema.Marshal(order())
	is.NoErr(err)
	rec := opencdc.Record{
		Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{},
		Key: raw{14}, Payload: opencdc.Change{Before: raw(data), After: raw(data)},
	}
	schema.AttachKeySchemaToRecord(rec, keySchema)
	schema.AttachPayloadSchemaToRecord(rec, payloadSchema)
	return rec
}

func TestAvroCrossesRegistries(t *testing.T) {
	for _, decodePayload := range []bool{true, false} {
		is := is.New(t)
		rec := orderRecord(t)
		metadata := maps.Clone(rec.Metadata)
		header, payload := encode(t, &Encoder{DecodePayload: decodePayload}, rec)
		same(t, rec.Metadata, metadata)
		if decodePayload {
			is.Equal(string(payload), orderJSON)
		} else {
			is.Equal(payload, rec.Payload.After.Bytes())
		}

		receiver := useNewRegistry(t)
		_, err := schema.Create(t.Context(), schema.TypeAvro, "pg_orders.payload", []byte(goldenSchema))
		is.NoErr(err)
		d := &Decoder{Format: FormatJSON}
		decode(t, d, header, payload)
		got := decode(t, d, header, payload)
		is.Equal(receiver.creates, 3) // each schema once
		same(t, got.Metadata, opencdc.Metadata{
			opencdc.MetadataKeySchemaSubject: "pg_orders.key", opencdc.MetadataKeySchemaVersion: "1",
			opencdc.MetadataPayloadSchemaSubject: "pg_orders.payload", opencdc.MetadataPayloadSchemaVersion: "2",
		})
		same(t, got.Payload, rec.Payload)
		got = atDestination(t, got)
		same(t, got.Key, object{"n": int64(7)})
		same(t, got.Payload.After, order())
	}
}

func TestStructuredDataWithASchema(t *testing.T) {
	rec := orderRecord(t)
	want := rec.Payload
	rec.Payload.After = order()
	got := transfer(t, &Decoder{}, rec)
	same(t, got.Payload, want)
	same(t, rec.Payload.After, order())

	// The library would drop the added field without an error.
	rec.Payload.After.(object)["added"] = true
	got = transfer(t, &Decoder{Builtin: true}, rec)
	same(t, got.Metadata[opencdc.MetadataPayloadSchemaSubject], "")
	same(t, got.Payload, opencdc.Change{Before: order(), After: rec.Payload.After})
}

func TestAvroInWholeRecord(t *testing.T) {
	rec := orderRecord(t)
	rec.Payload.Before = nil
	const layout = `{"position":null,"operation":"update","metadata":{},"key":%s,"payload":{"before":null,"after":%s}}`

	_, payload := encode(t, &Encoder{WholeRecord: true, DecodeKey: true, DecodePayload: true}, rec)
	same(t, string(payload), fmt.Sprintf(layout, `{"n":7}`, orderJSON))
	_, payload = encode(t, &Encoder{WholeRecord: true, DecodePayload: true}, rec)
	same(t, string(payload), fmt.Sprintf(layout, `"Dg=="`, orderJSON))
	same(t, len(rec.Metadata), 4)
}

func TestRegistryFailureGivesJSON(t *testing.T) {
	for _, decodePayload := range []bool{true, false} {
		header, payload := encode(t, &Encoder{DecodePayload: decodePayload}, orderRecord(t))
		receiver, d := useNewRegistry(t), &Decoder{}
		receiver.down = errors.New("down")
		got := decode(t, d, header, payload)
		wantCause(t, got, `payload: the schema registry failed: "down"`)
		same(t, len(got.Metadata), 1)
		same(t, got.Key, raw(`{"n":7}`))
		same(t, got.Payload, opencdc.Change{Before: raw(orderJSON), After: raw(orderJSON)})

		receiver.down = nil
		wantCause(t, decode(t, d, header, payload), "")
	}
}

// contextSource captures the context that the SDK gives a source.
type contextSource struct {
	sdk.UnimplementedSource
	ctx context.Context
}

func (s *contextSource) LifecycleOnCreated(ctx context.Context, _ config.Config) error {
	s.ctx = ctx
	return nil
}

func TestSchemaContextIsTheConnectorID(t *testing.T) {
	is := is.New(t)
	useNewRegistry(t)
	source := &contextSource{}
	plugin := sdk.NewSourcePlugin(source, pconnector.PluginConfig{ConnectorID: "pipe:in"}, nil)
	_, err := plugin.LifecycleOnCreated(t.Context(), pconnector.SourceLifecycleOnCreatedRequest{})
	is.NoErr(err)
	ctx, cancel := context.WithCancel(source.ctx)
	cancel() // as when the pipeline stops

	got := new(Decoder).Decode(ctx, avroHeader("../x:\xff", goldenSchema, "\x02"), nil)
	is.Equal(got.Metadata[opencdc.MetadataPayloadSchemaSubject], "pipe:in:_._x__")
}

// avroHeader is what a peer sends for an Avro after.
func avroHeader(subject, text, data string) []byte {
	header := cursor.AppendSized([]byte("SPR\x01\x02\x01\x01\x08"), append(cursor.AppendSized(nil, subject), text...))
	return append(cursor.AppendSized(append(header, 6), "\x02"+data), 0)
}

func recordOf(fieldType string) string {
	return `{"type":"record","name":"untrusted","fields":[{"name":"f","type":` + fieldType + `}]}`
}

// doubling is a short schema that expands to 2^levels types.
func doubling(levels int, fieldSuffix string) string {
	text := `{"type":"record","name":"r0","fields":[]}`
	for i := range levels {
		text = fmt.Sprintf(`{"type":"record","name":"r%d","fields":[{"name":"a","type":%s%s},{"name":"b","type":"r%d"%[3]s}]}`,
			i+1, text, fieldSuffix, i)
	}
	return text
}

func long(n int64) string { return string(binary.AppendVarint(nil, n)) }

var badAvro = map[string]struct{ schema, data, cause string }{
	"not JSON":          {`{`, "\x02", "malformed JSON"},
	"not a record":      {`{"type":"long"}`, "\x02", "not a record"},
	"foreign reference": {recordOf(`"order"`), "\x02", "unknown type"},
	"recursive":         {recordOf(`["null","untrusted"]`), "\x00", "recursive"},
	"exponential":       {doubling(40, ""), "\x02", "more than 10000 types"},
	"with defaults":     {doubling(40, `,"Default":{}`), "\x02", "more than 10000 types"},
	"nested default":    {recordOf(`"long","default":[{}]`), "\x02", "default is nested"},
	"huge fixed":        {recordOf(`{"type":"fixed","name":"x","size":9000000000}`), "\x02", "fixed"},
	"huge scale":        {recordOf(`{"type":"bytes","logicalType":"decimal","precision":1e9,"scale":1e9}`), "\x02\x01", "scale"},
	"huge array":        {recordOf(`{"type":"array","items":"null"}`), long(1<<30) + "\x00", "expands"},
	"repeated names": {
		recordOf(`{"type":"array","items":{"type":"record","name":"x","fields":[{"name":"` + strings.Repeat("n", 9000) + `","type":"null"}]}}`),
		long(9000) + "\x00", "expands",
	},
	"many items of a large type": {
		recordOf(`{"type":"array","items":["null",` + doubling(11, "") + `]}`), long(1000) + strings.Repeat("\x00", 1001), "expands",
	},
	"truncated":       {recordOf(`"string"`), "\x20abc", "too early"},
	"negative length": {recordOf(`"bytes"`), "\x01", "too early"},
	"trailing bytes":  {recordOf(`"long"`), "\x02\x02", "follow its end"},
	"bad branch":      {recordOf(`["null","long"]`), "\x04", "index 2"},
	"bad boolean":     {recordOf(`"boolean"`), "\x02", "boolean"},
	"invalid UTF-8":   {recordOf(`"string"`), "\x02\xff", "UTF-8"},
	"NaN":             {recordOf(`"float"`), "\x00\x00\xc0\x7f", "NaN"},
	"far year":        {recordOf(`{"type":"long","logicalType":"timestamp-millis"}`), long(1 << 60), "RFC 3339"},
}

func TestBadAvroGivesThePayload(t *testing.T) {
	orderRecord(t) // puts "order" in the library's global cache
	for name, tc := range badAvro {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			receiver := useNewRegistry(t)
			wantUnreadable(t, decode(t, &Decoder{}, avroHeader("s", tc.schema, tc.data), []byte("{}")), "{}", tc.cause)
			is.Equal(receiver.creates, 0)
			is.Equal(avro.DefaultSchemaCache.Get("untrusted"), nil)
		})
	}
}

func TestAvroThatDestinationsRefuse(t *testing.T) {
	useNewRegistry(t)
	const size = 1<<20 + 1 // one more than hamba/avro reads by default
	text := `{"type":"record","name":"large","fields":[{"name":"f","type":"string"}]}`
	got := decode(t, &Decoder{}, avroHeader("s", text, long(size)+strings.Repeat("x", size)), []byte("{}"))
	wantUnreadable(t, got, "{}", "destinations could not decode")
}

func TestSchemasWithOneNameStayApart(t *testing.T) {
	useNewRegistry(t)
	const layout = `{"type":"record","name":"outer","fields":[{"name":"a","type":` +
		`{"type":"record","name":"inner","fields":[{"name":"v","type":%q}]}},{"name":"b","type":"inner"}]}`
	d := &Decoder{}
	for _, tc := range [][3]string{
		{"boolean", "\x01\x00", `{"a":{"v":true},"b":{"v":false}}`},
		{"string", "\x02x\x00", `{"a":{"v":"x"},"b":{"v":""}}`},
		{"boolean", "\x00\x01", `{"a":{"v":false},"b":{"v":true}}`},
	} {
		got := atDestination(t, decode(t, d, avroHeader("s", fmt.Sprintf(layout, tc[0]), tc[1]), nil))
		same(t, asJSON(t, got.Payload.After), tc[2])
	}
}

func TestPeersCannotFillTheRegistry(t *testing.T) {
	receiver, d := useNewRegistry(t), &Decoder{Builtin: true}
	send := func(n int) opencdc.Record {
		return decode(t, d, avroHeader(strconv.Itoa(n), goldenSchema, "\x02"), []byte("{}"))
	}
	for n := range maxSchemas {
		wantCause(t, send(n), "")
	}
	wantUnreadable(t, send(maxSchemas), "{}", "too many distinct schemas")
	wantCause(t, send(0), "")
	same(t, receiver.creates, maxSchemas)
}
