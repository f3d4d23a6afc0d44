package record

import (
	"encoding/binary"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/matryer/is"
	"google.golang.org/protobuf/proto"
)

func TestRawKeepsEveryByte(t *testing.T) {
	same(t, decode(t, &Decoder{}, nil, nil), withAfter(raw{}))
	same(t, decode(t, &Decoder{}, nil, []byte("\uFEFF{}\r\n\xff")), withAfter(raw("\uFEFF{}\r\n\xff")))
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestJSONInEveryEncoding(t *testing.T) {
	const after = "{\n\"s\": \"é😀\\ud83d\\ude00\",\n\"n\": [9007199254740992, -0.0, 1e300, 10000000000000000], \"o\": {\"t\": true}}\n"
	want := withAfter(object{"s": "é😀😀", "n": []any{float64(1 << 53), 0.0, 1e300, 1e16}, "o": map[string]any{"t": true}})
	for format, text := range map[Format]string{
		FormatJSON:    after,
		FormatOpenCDC: `{"operation":"create","payload":{"after":` + after + `}}`,
	} {
		for _, text := range []string{text, "\uFEFF" + text, strings.ReplaceAll(text, "\n", "\r\n")} {
			for _, payload := range []string{text, inUTF16(binary.LittleEndian, text), inUTF16(binary.BigEndian, text)} {
				same(t, decode(t, &Decoder{Format: format}, nil, []byte(payload)), want)
			}
		}
	}
}

var unreadableJSON = map[string]struct{ payload, cause string }{
	"empty":              {"", "no JSON value"},
	"array":              {"[]", "not an object"},
	"null":               {"null", "not an object"},
	"cut short":          {`{"a":[1,`, "malformed JSON"},
	"NaN":                {`{"a":NaN}`, "malformed JSON at byte 5"},
	"two values":         {"{}\n{}", "more follows"},
	"repeated key":       {`{"a":1,"\u0061":2}`, "duplicate"},
	"invalid UTF-8":      {"{\"a\":\"\xff\"}", "invalid UTF-8"},
	"lone surrogate":     {`{"a":"\ud800"}`, "surrogate"},
	"lone UTF-16 unit":   {"{\x00\"\x00\x00\xd8\"\x00", "UTF-16"},
	"half a UTF-16 unit": {"{\x00}\x00\n", "UTF-16"},
	"rounded integer":    {`{"a":-9007199254740993}`, `"-9007199254740993" would be rounded`},
	"reprinted integer":  {`{"a":9223372036854775808}`, "would be rounded"},
	"overflow":           {`{"a":1` + strings.Repeat("0", 999) + `}`, "out of range"},
	"underflow":          {`{"a":1e-999}`, "out of range"},
	"bottomless":         {strings.Repeat(`{"a":`, 20000), "deeper than"},
}

func TestUnreadableJSON(t *testing.T) {
	for name, tc := range unreadableJSON {
		t.Run(name, func(t *testing.T) {
			for _, format := range []Format{FormatJSON, FormatOpenCDC} {
				wantUnreadable(t, decode(t, &Decoder{Format: format}, nil, []byte(tc.payload)), tc.payload, tc.cause)
			}
		})
	}
}

func TestDepthLimit(t *testing.T) {
	for depth, cause := range map[int]string{maxDepth: "", maxDepth + 1: "deeper than"} {
		text := asJSON(t, nested(depth))
		wantCause(t, decode(t, &Decoder{Format: FormatJSON}, nil, []byte(text)), cause)
		for _, field := range []string{`"key":` + text, `"payload":{"after":` + text + `}`} {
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

var unreadableOpenCDC = map[string]string{
	`{}`:                                             `"operation" must be`,
	`{"operation":1}`:                                `"operation" must be`,
	`{"operation":"Operation(9)"}`:                   `not "Operation(9)"`,
	`{"operation":"create","position":"!"}`:          `"position" is not a base64`,
	`{"operation":"create","position":7}`:            `"position" is not a base64`,
	`{"operation":"create","metadata":[]}`:           `"metadata" is not an object`,
	`{"operation":"create","metadata":{"\n":1}}`:     `metadata "\n" is not a string`,
	`{"operation":"create","key":7}`:                 `"key" is neither`,
	`{"operation":"create","payload":"eA=="}`:        `"payload" is not an object`,
	`{"operation":"create","payload":{"after":"!"}}`: `"after" is not a base64`,
	`{"operation":"create","payload":{"aftr":{}}}`:   `"aftr" is not a field`,
	`{"operation":"create","after":{}}`:              `"after" is not a field`,
}

func TestUnreadableOpenCDC(t *testing.T) {
	for payload, cause := range unreadableOpenCDC {
		wantUnreadable(t, decode(t, &Decoder{Format: FormatOpenCDC}, nil, []byte(payload)), payload, cause)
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
}

func TestMetadataThatOutgrowsThePluginLimit(t *testing.T) {
	rec := withAfter(raw(strings.Repeat("x", maxRecordSize-10_000)))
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
