package record

import (
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/matryer/is"
	"google.golang.org/protobuf/proto"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

func TestRawKeepsEveryByte(t *testing.T) {
	same(t, decode(t, &Decoder{}, nil, nil), withAfter(raw{}))
	same(t, decode(t, &Decoder{}, nil, []byte("\uFEFF{}\r\n\xff")), withAfter(raw("\uFEFF{}\r\n\xff")))
}

func TestUnreadableJSON(t *testing.T) {
	for _, format := range []Format{FormatJSON, FormatOpenCDC} {
		wantUnreadable(t, decode(t, &Decoder{Format: format}, nil, []byte("{\"\x1b\x00")), "{\"\x1b\x00", "malformed JSON")
	}
	wantUnreadable(t, decode(t, &Decoder{Format: FormatOpenCDC}, nil, []byte("{}")), "{}", `"operation" must be`)
}

func TestLargeIntegersInJSONStayExact(t *testing.T) {
	const ts = "1700000000123456789"
	for _, tc := range []struct{ text, asStrings string }{
		{text: `{"ts":` + ts + `}`},
		{text: `{"a":-9007199254740993,"b":21.5,"c":3,"d":null,"e":"x","f":true,"g":[],"h":{}}`},
		{text: `{"hash":18446744073709551615}`},
		{text: `{"spans":[{"id":` + ts + `,"tags":{"a-b":1}},{"id":7,"name":"x"},null]}`},
		{text: `{"points":[[` + ts + `,21.5],[1,2]],"source":{"host":{"name":"x"},"seen":` + ts + `}}`},
		// Avro has no such names and no such number, and Conduit cannot infer such a schema.
		{`{"b":{"b":{},"c":[[]]},"ts":` + ts + `}`, `{"b":{"b":{},"c":[[]]},"ts":"` + ts + `"}`},
		{`{"@timestamp":` + ts + `,"n":1}`, `{"@timestamp":"` + ts + `","n":1}`},
		{`{"id":[` + ts + ts + `]}`, `{"id":["` + ts + ts + `"]}`},
	} {
		useNewRegistry(t)
		want, cause := tc.text, ""
		if tc.asStrings != "" {
			want, cause = tc.asStrings, "became strings"
		}
		for _, got := range []opencdc.Record{
			decode(t, &Decoder{Format: FormatJSON}, nil, []byte(tc.text+"\x00")),
			decode(t, &Decoder{Format: FormatOpenCDC}, nil, []byte(`{"operation":"create","payload":{"after":`+tc.text+`}}`)),
			transfer(t, &Decoder{Format: FormatJSON}, withAfter(raw(tc.text))),
		} {
			wantCause(t, got, cause)
			same(t, asJSON(t, atDestination(t, got).Payload.After.(object)), want)
		}
		got := decode(t, &Decoder{Format: FormatJSON, Builtin: true}, nil, []byte(tc.text))
		same(t, string(got.Payload.After.(object).Bytes()), tc.text)
	}
}

func TestInferredSchemasDoNotCrowdOutOthers(t *testing.T) {
	useNewRegistry(t)
	d := &Decoder{Format: FormatJSON}
	d.schemas.inferred = maxInferredWeight
	got := decode(t, d, nil, []byte(`{"n":9007199254740993}`))
	wantCause(t, got, "too many distinct schemas")
	same(t, got.Payload.After, object{"n": "9007199254740993"})
	wantCause(t, decode(t, d, avroHeader("s", goldenSchema, "\x02"), nil), "")
}

func TestDepthLimit(t *testing.T) {
	for depth, cause := range map[int]string{json.MaxDepth: "", json.MaxDepth + 1: "deeper than"} {
		text := strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
		wantCause(t, decode(t, &Decoder{Format: FormatJSON}, nil, []byte(text)), cause)
		// The limit is on the whole message, in which the key lies one level above after.
		for _, field := range []string{`"key":{"a":` + text + `}`, `"payload":{"after":` + text + `}`} {
			wantCause(t, decode(t, &Decoder{Format: FormatOpenCDC}, nil, []byte(`{"operation":"create",`+field+`}`)), cause)
		}
	}
}

func TestOpenCDC(t *testing.T) {
	for payload, want := range map[string]opencdc.Record{
		`{"operation":"create"}`: withAfter(nil),
		`{"operation":"create","position":null,"metadata":null,"key":null,"payload":{"before":null,"after":null}}`: withAfter(nil),
		`{"operation":"create","payload":{"after":""}}`:                                                            withAfter(raw{}),
		`{"operation":"update","position":"cDE=","metadata":{"k":"v"},"key":"aWQ=","payload":{"before":{},"after":{"n":1}}}`: {
			Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{"k": "v", MetadataOriginPosition: "p1"},
			Key: raw("id"), Payload: opencdc.Change{Before: object{}, After: object{"n": 1.0}},
		},
	} {
		same(t, decode(t, &Decoder{Format: FormatOpenCDC}, nil, []byte(payload)), want)
	}
}

func TestFormatWithWholeRecord(t *testing.T) {
	for _, tc := range []struct {
		format      Format
		after, want opencdc.Data
		cause       string
	}{
		{FormatRaw, raw(`{"n":1}`), raw(`{"n":1}`), ""},
		{FormatOpenCDC, raw(`{"operation":"delete"}`), raw(`{"operation":"delete"}`), ""},
		{FormatJSON, raw(`{"n":1}`), object{"n": 1.0}, ""},
		{FormatJSON, raw(`{"n":`), raw(`{"n":`), "malformed JSON"},
		{FormatJSON, nil, nil, ""},
	} {
		rec := withAfter(tc.after)
		rec.Key = raw("{}")
		got := transfer(t, &Decoder{Format: tc.format}, rec)
		same(t, got.Key, rec.Key)
		same(t, got.Payload.After, tc.want)
		wantCause(t, got, tc.cause)
	}
}

func TestRecordThatOutgrowsThePluginLimit(t *testing.T) {
	// A number takes 2 bytes here and 11 as protobuf.
	payload := `{"s":"` + strings.Repeat("x", 3_900_000) + `","n":[0` + strings.Repeat(",0", 30_000) + `]}`
	d := &Decoder{Format: FormatJSON, Builtin: true}
	wantUnreadable(t, decode(t, d, nil, []byte(payload)), payload, "4 MiB")

	rec := withAfter(raw(payload))
	rec.Key = object{"id": 1.0}
	got := transfer(t, d, rec)
	wantCause(t, got, "4 MiB")
	same(t, got.Key, rec.Key)
	same(t, got.Payload, rec.Payload)

	d.MaxRecordSize = 8 << 20
	wantCause(t, decode(t, d, nil, []byte(payload)), "")
	wantCause(t, transfer(t, d, rec), "")
}

func TestMetadataThatOutgrowsThePluginLimit(t *testing.T) {
	rec := withAfter(raw(strings.Repeat("x", defaultPluginLimit-10_000)))
	for i := range 1400 {
		rec.Metadata[strconv.Itoa(i)] = ""
	}
	wantUnreadable(t, transfer(t, &Decoder{Builtin: true}, rec), string(rec.Payload.After.Bytes()), "4 MiB")
}

func TestSizeMatchesProtobuf(t *testing.T) {
	is := is.New(t)
	data := object{"a": []any{nil, true, 1.5, 7, []byte("bytes"), strings.Repeat("x", 200)}, "": map[string]any{"b": []any{}}}
	var converted opencdcv1.Data
	is.NoErr(data.ToProto(&converted))
	_, size := inspect(data)
	is.Equal(size, proto.Size(converted.GetStructuredData()))
}
