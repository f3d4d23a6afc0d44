package record

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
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
		_, err := schema.Create(t.Context(), schema.TypeAvro, "pg:orders.payload", []byte(goldenSchema))
		is.NoErr(err)
		d := &Decoder{Format: FormatJSON}
		decode(t, d, header, payload)
		got := decode(t, d, header, payload)
		is.Equal(receiver.creates, 3) // each schema once
		same(t, got.Metadata, opencdc.Metadata{
			opencdc.MetadataKeySchemaSubject: "pg:orders.key", opencdc.MetadataKeySchemaVersion: "1",
			opencdc.MetadataPayloadSchemaSubject: "pg:orders.payload", opencdc.MetadataPayloadSchemaVersion: "2",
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
	for _, e := range []*Encoder{{}, {DecodePayload: true}, {DecodePayload: true, Compact: true}} {
		header, payload := encode(t, e, orderRecord(t))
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
	is.Equal(got.Metadata[opencdc.MetadataPayloadSchemaSubject], "pipe:in:~2e.~2fx:~ff")
}

// avroHeader is what a peer sends for an Avro after.
func avroHeader(subject, text, data string) []byte {
	header := cursor.AppendSized([]byte("SPR\x01\x02\x01\x01\x08"), append(cursor.AppendSized(nil, subject), text...))
	return append(cursor.AppendSized(append(header, 6), "\x02"+data), 0)
}

func recordOf(fieldType string) string {
	return `{"type":"record","name":"r","fields":[{"name":"f","type":` + fieldType + `}]}`
}

func long(n int64) string { return string(binary.AppendVarint(nil, n)) }

func sized(s string) string { return long(int64(len(s))) + s }

// withAvro returns a record whose after is data, and registers its schema.
func withAvro(tb testing.TB, subject, text, data string) opencdc.Record {
	tb.Helper()
	created, err := schema.Create(tb.Context(), schema.TypeAvro, subject, []byte(text))
	is.New(tb).NoErr(err)
	rec := withAfter(raw(data))
	schema.AttachPayloadSchemaToRecord(rec, created)
	return rec
}

func TestBadAvro(t *testing.T) {
	for cause, tc := range map[string]struct{ schema, data string }{
		"recursive": {recordOf(`["null","r"]`), "\x00"},
		"too early": {recordOf(`"string"`), "\x20abc"},
	} {
		is, registry := is.New(t), useNewRegistry(t)
		wantUnreadable(t, decode(t, &Decoder{}, avroHeader("s", tc.schema, tc.data), []byte("{}")), "{}", cause)
		is.Equal(registry.creates, 0)

		rec := withAvro(t, "s", tc.schema, tc.data)
		for _, compact := range []bool{false, true} {
			_, _, err := (&Encoder{DecodePayload: true, Compact: compact}).Encode(t.Context(), rec)
			is.True(err != nil && strings.Contains(err.Error(), cause))
		}
		head, payload := encode(t, &Encoder{Compact: true}, rec)
		wantUnreadable(t, decode(t, &Decoder{}, head, payload), tc.data, cause)
	}
}

// These pass between two connectors of one pipeline, so they must arrive as they are.
func TestUnusualAvroArrivesUnchanged(t *testing.T) {
	const plainNumeric = `{"type":"bytes","logicalType":"decimal","precision":65535,"scale":65531}`
	unscaled := new(big.Int).Exp(big.NewInt(10), big.NewInt(65531), nil)
	columns := func(n int, fieldType string) string {
		fields := make([]string, n)
		for i := range fields {
			fields[i] = fmt.Sprintf(`{"name":"c%062d","type":%s}`, i, fieldType)
		}
		return `{"type":"record","name":"wide","fields":[` + strings.Join(fields, ",") + `]}`
	}
	for name, tc := range map[string]struct{ schema, data, json string }{
		"plain numeric":  {recordOf(plainNumeric), sized("\x00" + string(unscaled.Mul(unscaled, big.NewInt(42)).Bytes())), `{"f":42}`},
		"many numerics":  {columns(100, plainNumeric), strings.Repeat(sized("\x00"), 100), ""},
		"many columns":   {columns(5000, `["null","long"]`), strings.Repeat("\x00", 5000), ""},
		"nested default": {recordOf(`{"type":"record","name":"n","fields":[{"name":"tags","type":{"type":"array","items":"string"}}]},"default":{"tags":[]}`), "\x00", `{"f":{"tags":[]}}`},
		"long default":   {recordOf(`{"type":"array","items":"int"},"default":[0` + strings.Repeat(",1", 500) + `]`), "\x00", `{"f":[]}`},
		"NaN":            {recordOf(`"float"`), "\x00\x00\xc0\x7f", `{"f":"NaN"}`},
		"far date":       {recordOf(`{"type":"int","logicalType":"date"}`), long(3_000_000), `{"f":"10183-09-21T00:00:00Z"}`},
		"invalid UTF-8":  {recordOf(`"string"`), sized("\xff"), `{"f":"` + "\uFFFD" + `"}`},
		"large bytes":    {recordOf(`"bytes"`), sized(strings.Repeat("x", 3_900_000)), ""},
		"large fixed":    {recordOf(`{"type":"fixed","name":"x","size":100000}`), strings.Repeat("x", 100_000), ""},
		"long list":      {recordOf(`{"type":"array","items":` + columns(1, `"int"`) + `}`), long(500_000) + strings.Repeat("\x00", 500_001), ""},
		"deep":           {recordOf(strings.Repeat(`{"type":"array","items":`, 500) + `"int"` + strings.Repeat("}", 500)), "\x00", `{"f":[]}`},
		"map":            {`{"type":"map","values":"long"}`, "\x02\x02k\x02\x00", `{"k":1}`},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			useNewRegistry(t)
			head, payload := encode(t, &Encoder{DecodePayload: true, Compact: true}, withAvro(t, "s", tc.schema, tc.data))
			is.True(len(head)+len(payload) < len(tc.schema)+len(tc.data)+32) // nothing is sent twice
			if tc.json != "" {
				_, text, err := new(Translator).Translate(head, payload)
				is.NoErr(err)
				is.Equal(string(text), tc.json)
			}

			receiver := useNewRegistry(t)
			got := decode(t, &Decoder{}, head, payload)
			wantCause(t, got, "")
			same(t, got.Payload.After, raw(tc.data))
			same(t, string(receiver.subjects[got.Metadata[opencdc.MetadataPayloadSchemaSubject]][0].Bytes), tc.schema)
		})
	}
}

// A record that came through a broker may name another Conduit's schema.
func TestUnknownSchemaWithDecodingOff(t *testing.T) {
	rec := orderRecord(t)
	registry := useNewRegistry(t)
	head, payload := encode(t, &Encoder{Compact: true}, rec)
	rec.Metadata = opencdc.Metadata{}
	same(t, decode(t, &Decoder{}, head, payload), rec)
	same(t, registry.creates, 0)
}

// Kafka's keys are often like this. Only a destination that leaves Avro alone takes them.
func TestAvroThatIsNoRecord(t *testing.T) {
	useNewRegistry(t)
	rec := withAvro(t, "s", `"string"`, sized("k"))
	head, payload := encode(t, &Encoder{Compact: true}, rec)
	got := decode(t, &Decoder{}, head, payload)
	wantCause(t, got, "")
	same(t, got.Payload, rec.Payload)

	_, _, err := (&Encoder{Compact: true, DecodePayload: true}).Encode(t.Context(), rec)
	is.New(t).True(errors.Is(err, avro.ErrNotObject))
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

func TestManySchemas(t *testing.T) {
	const total = 5000
	receiver, d := useNewRegistry(t), &Decoder{}
	send := func(n int) opencdc.Record {
		return decode(t, d, avroHeader(strconv.Itoa(n), goldenSchema, "\x02"), []byte("{}"))
	}
	for n := range 2 * total {
		wantCause(t, send(n%total), "")
	}
	same(t, receiver.creates, total)

	d.schemas.sent = maxSentWeight // as after a million more
	wantUnreadable(t, send(total), "{}", "too many distinct schemas")
	wantCause(t, send(0), "")
}

func TestSubjectsStayApart(t *testing.T) {
	is, long := is.New(t), strings.Repeat("x", maxSubjectSize)
	seen := map[string]bool{}
	for _, subject := range []string{
		"a:b", "a_b", "a/b", "a b", "a~2fb", "é", "è", ".a", "_a", ":.a:b", long, long + "1", long + "2", long[1:] + "é", long[1:] + "è",
	} {
		local := localSubject(&part{role: keyRole, subject: subject})
		is.True(!seen[local] && len(local) < 255 && url.PathEscape(local) == local && !strings.Contains(":"+local, ":."))
		seen[local] = true
	}
}
