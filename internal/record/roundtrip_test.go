package record

import (
	"bytes"
	"encoding/json"
	"math"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

var moment = time.Date(2024, 2, 29, 12, 30, 0, 123456000, time.UTC)

func everyType() object {
	return object{
		"nil": nil, "bool": true, "string": "é\x00", "bytes": []byte{0, 255}, "nilBytes": []byte(nil), "noBytes": []byte{},
		"int": math.MinInt, "int8": int8(-8), "int16": int16(16), "int32": int32(-32), "int64": int64(math.MaxInt64),
		"uint": uint(1), "uint8": uint8(8), "uint16": uint16(16), "uint32": uint32(32), "uint64": uint64(math.MaxUint64),
		"float32": float32(0.1), "float64": 0.1, "inf": math.Inf(-1), "rational": big.NewRat(-1, 3),
		"time": moment.Add(789), "zoned": moment.In(time.FixedZone("", -3600)), "duration": time.Nanosecond,
		"list": []any{1, "a", nil}, "nilList": []any(nil), "map": map[string]any{"n": 1}, "nilMap": map[string]any(nil),
		"structured": object{"n": 1}, "strings": []string{"a"}, "nilStrings": []string(nil),
		"objects": []object{{"n": 1}}, "counts": map[string]int64{"a": 1},
	}
}

func TestDataArrivesWhole(t *testing.T) {
	for name, data := range map[string]opencdc.Data{
		"nil":              nil,
		"nil raw":          raw(nil),
		"empty raw":        raw{},
		"raw":              raw("\xff\x00"),
		"long raw":         raw(strings.Repeat("x", 70000)),
		"nil structured":   object(nil),
		"empty structured": object{},
		"JSON":             object{"a": []any{1.5, "x", nil, map[string]any{}}, "big": float64(1 << 60), "tiny": 5e-324},
		"deepest":          nested(value.MaxDepth),
		"every type":       everyType(),
	} {
		t.Run(name, func(t *testing.T) {
			rec := opencdc.Record{
				Position: opencdc.Position("p1"), Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{"": "", "k": "v"},
				Key: data, Payload: opencdc.Change{Before: data, After: data},
			}
			got := transfer(t, &Decoder{Builtin: true}, rec)
			rec.Position, rec.Metadata[MetadataOriginPosition] = nil, "p1"
			same(t, got, rec)
		})
	}
}

func TestOtherTypesArriveAsBasicOnes(t *testing.T) {
	type level uint8
	type row struct {
		ID   uint64 `json:"id"`
		Name string `json:"name"`
	}
	got := transfer(t, &Decoder{Builtin: true}, withAfter(object{
		"named": level(3), "pointer": &moment, "nilPointer": (*int)(nil), "array": [2]byte{1, 2}, "raw": raw("r"),
		"struct": row{math.MaxUint64, "n"}, "number": json.Number("9007199254740993"), "text": netip.MustParseAddr("::1"),
		"matrix": [][]int{{1}}, "rational": *big.NewRat(1, 2),
	}))
	same(t, got.Payload.After, object{
		"named": uint64(3), "pointer": moment, "nilPointer": nil, "array": []byte{1, 2}, "raw": []byte("r"),
		"struct": map[string]any{"id": uint64(math.MaxUint64), "name": "n"}, "number": int64(9007199254740993), "text": "::1",
		"matrix": []any{[]int{1}}, "rational": big.NewRat(1, 2),
	})
}

func TestNaNArrivesInBuiltinUse(t *testing.T) {
	got := transfer(t, &Decoder{Builtin: true}, withAfter(object{"n": math.NaN()}))
	is.New(t).True(math.IsNaN(got.Payload.After.(object)["n"].(float64)))
}

func TestAcceptanceSuiteRecords(t *testing.T) {
	useNewRegistry(t)
	driver := sdk.ConfigurableAcceptanceTestDriver{
		Config: sdk.ConfigurableAcceptanceTestDriverConfig{GenerateDataType: sdk.GenerateStructuredData},
	}
	for range 5 {
		rec := driver.GenerateRecord(t, opencdc.OperationUpdate)
		got := transfer(t, &Decoder{Builtin: true}, rec)
		same(t, got.Key, rec.Key)
		same(t, got.Payload, rec.Payload)
	}
}

func TestProtobufKeepsValuesExact(t *testing.T) {
	const huge = int64(1)<<53 + 1
	for name, tc := range map[string]struct {
		change opencdc.Change
		avro   bool
	}{
		"small integers": {change: opencdc.Change{After: object{"a": 1 << 53, "b": uint8(1), "f": float32(0.1), "c": object{"d": []string{"x"}}}}},
		"large integer":  {change: opencdc.Change{After: object{"a": huge, "b": uint64(huge), "c": nil}}, avro: true},
		"time and bytes": {change: opencdc.Change{After: object{"t": moment, "b": []byte{255}, "d": time.Second}}, avro: true},
		"mixed map":      {change: opencdc.Change{After: object{"m": map[string]any{"n": huge, "t": moment}}}, avro: true},
		"list":           {change: opencdc.Change{After: object{"l": []int64{huge}}}, avro: true},
		"before too":     {change: opencdc.Change{Before: object{"a": huge, "s": nil}, After: object{"a": huge, "s": "x"}}, avro: true},
		"before only":    {change: opencdc.Change{Before: object{"a": huge}}, avro: true},
		"uint64":         {change: opencdc.Change{After: object{"a": uint64(math.MaxUint64)}}, avro: true},
		"NaN":            {change: opencdc.Change{After: object{"a": math.NaN(), "b": math.Inf(1)}}, avro: true},
		"far year":       {change: opencdc.Change{After: object{"t": moment.AddDate(9000, 0, 0)}}, avro: true},
		"deepest":        {change: opencdc.Change{After: nested(value.MaxDepth)}},
	} {
		t.Run(name, func(t *testing.T) {
			useNewRegistry(t)
			rec := opencdc.Record{Operation: opencdc.OperationUpdate, Payload: tc.change}
			got := transfer(t, &Decoder{}, rec)
			wantCause(t, got, "")
			same(t, got.Metadata[opencdc.MetadataPayloadSchemaSubject] != "", tc.avro)
			same(t, meaning(t, got), meaning(t, rec))
		})
	}
}

func TestWhatAvroCannotHoldBecomesText(t *testing.T) {
	const huge, text = int64(1)<<53 + 1, "9007199254740993"
	for cause, tc := range map[string]struct{ sent, want opencdc.Change }{
		"exactly":        {opencdc.Change{Before: object{"a": huge}, After: object{"b": huge}}, opencdc.Change{Before: object{"a": text}, After: object{"b": text}}},
		"share a schema": {opencdc.Change{Before: raw("x"), After: object{"b": huge}}, opencdc.Change{Before: raw("x"), After: object{"b": text}}},
		"would change a value": {
			opencdc.Change{After: object{"t": moment.Add(1), "d": time.Second, "b": []byte{255}, "nil": []byte(nil), "n": math.NaN(), "i": 1}},
			opencdc.Change{After: object{"t": "2024-02-29T12:30:00.123456001Z", "d": int64(1e9), "b": "/w==", "nil": nil, "n": "NaN", "i": 1}},
		},
	} {
		useNewRegistry(t)
		got := transfer(t, &Decoder{}, opencdc.Record{Operation: opencdc.OperationUpdate, Payload: tc.sent})
		wantCause(t, got, cause)
		same(t, got.Payload, tc.want)
	}
}

func TestInvalidUTF8IsReplaced(t *testing.T) {
	for _, builtin := range []bool{true, false} {
		rec := withAfter(object{"k\xff": []any{"v\xfe"}})
		rec.Metadata["m\xff"] = "\xc3"
		got := transfer(t, &Decoder{Builtin: builtin}, rec)
		same(t, got.Payload.After, object{"k\uFFFD": []any{"v\uFFFD"}})
		same(t, got.Metadata["m\uFFFD"], "\uFFFD")
		wantCause(t, got, "in metadata was replaced; payload: invalid UTF-8")
	}
}

func TestLocalMetadataIsDropped(t *testing.T) {
	forged := opencdc.Metadata{MetadataError: "earlier"}
	fields := cursor.AppendSized(cursor.AppendSized(nil, MetadataError), "earlier")
	for _, key := range []string{
		MetadataPeer, MetadataPeerName, MetadataOriginPosition, MetadataRedelivered, MetadataSurveyID,
		opencdc.MetadataKeySchemaSubject, opencdc.MetadataKeySchemaVersion,
		opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion,
	} {
		forged[key] = "1"
		fields = cursor.AppendSized(cursor.AppendSized(fields, key), "1")
	}
	want := opencdc.Metadata{MetadataError: "earlier"}

	header := append(cursor.AppendSized([]byte("SPR\x01\x02\x01\x01\x03"), fields), 0)
	same(t, decode(t, &Decoder{}, header, nil).Metadata, want)
	payload := opencdc.Record{Operation: opencdc.OperationDelete, Metadata: forged}.Bytes()
	same(t, decode(t, &Decoder{Format: FormatOpenCDC}, nil, payload).Metadata, want)
}

func TestOriginPosition(t *testing.T) {
	for position, want := range map[string]string{
		"":            "",
		`{"lsn": 7}é`: `{"lsn": 7}é`,
		"\xff":        "base64:/w==",
		"a\n":         "base64:YQo=",
		"base64:/w==": "base64:YmFzZTY0Oi93PT0=",
	} {
		rec := withAfter(nil)
		rec.Position = opencdc.Position(position)
		same(t, transfer(t, &Decoder{}, rec).Metadata[MetadataOriginPosition], want)
	}
}

func TestUnknownOperationBecomesCreate(t *testing.T) {
	got := transfer(t, &Decoder{}, opencdc.Record{Key: raw("k")})
	wantCause(t, got, "operation 0")
	same(t, got.Key, raw("k"))
}

func fileRecord() opencdc.Record {
	return opencdc.Record{
		Position: opencdc.Position("123456"), Operation: opencdc.OperationCreate, Key: raw("4711"),
		Metadata: opencdc.Metadata{
			"file.path": "/var/data/in.txt", opencdc.MetadataReadAt: "1700000000000000000", opencdc.MetadataCollection: "in",
			opencdc.MetadataOpenCDCVersion: "v1", opencdc.MetadataConduitSourceConnectorID: "pipeline:source",
		},
		Payload: opencdc.Change{After: raw(bytes.Repeat([]byte("x"), 100))},
	}
}

func TestCommonRecordIsCheap(t *testing.T) {
	is := is.New(t)
	ctx, rec := t.Context(), fileRecord()
	e, d := &Encoder{DecodeKey: true, DecodePayload: true}, &Decoder{}
	header, payload := encode(t, e, rec)
	is.Equal(testing.AllocsPerRun(100, func() { _, _, _ = e.Encode(ctx, rec) }), 0.0)
	is.True(testing.AllocsPerRun(100, func() { d.Decode(ctx, header, payload) }) <= 8)
	is.True(&d.Decode(ctx, header, payload).Payload.After.Bytes()[0] == &payload[0])
}

func BenchmarkEncode(b *testing.B) {
	ctx, e, rec := b.Context(), &Encoder{DecodeKey: true, DecodePayload: true}, fileRecord()
	b.ReportAllocs()
	for b.Loop() {
		if _, _, err := e.Encode(ctx, rec); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkDecode(b *testing.B) {
	ctx, d := b.Context(), &Decoder{}
	header, payload := encode(b, &Encoder{}, fileRecord())
	b.ReportAllocs()
	for b.Loop() {
		d.Decode(ctx, header, payload)
	}
}
