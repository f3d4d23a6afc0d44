package record

import (
	"math"
	"math/big"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
)

const goldenSchema = `{"type":"record","name":"r","fields":[{"name":"n","type":"long"}]}`

// Journals hold headers like these. Add cases, but never change one.
var goldenHeaders = map[string]struct {
	header, payload string
	want            opencdc.Record
}{
	"origin only": {
		"SPR\x01" + "\x01\x02p1" + "\x00", "x",
		opencdc.Record{
			Operation: opencdc.OperationCreate, Metadata: opencdc.Metadata{MetadataOriginPosition: "p1"},
			Payload: opencdc.Change{After: raw("x")},
		},
	},
	"raw": {
		"SPR\x01" + "\x01\x02p1" + "\x02\x01\x02" + "\x03\x04\x01k\x01v" + "\x04\x03\x02id" + "\x05\x01\x01" + "\x06\x01\x04" + "\x00", "x",
		opencdc.Record{
			Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{"k": "v", MetadataOriginPosition: "p1"},
			Key: raw("id"), Payload: opencdc.Change{Before: raw(nil), After: raw("x")},
		},
	},
	"JSON, and a field from a later release": {
		"SPR\x01" + "\x02\x01\x01" + "\x63\x03new" + "\x06\x01\x05" + "\x00", `{"n":1}`,
		withAfter(object{"n": 1.0}),
	},
	"typed": {
		"SPR\x01" + "\x02\x01\x01" + "\x06\x63\x03" + "\x14\x02\x01v" + "\x12\x18" +
			"\x00" + "\x01\x01" + "\x02\x01s" + "\x03\x02b" + "\x04\x00\x00\xc0\x3f" + "\x05\x00\x00\x00\x00\x00\x00\xf0\x7f" +
			"\x06\x01" + "\x07\x02" + "\x08\x03" + "\x09\x04" + "\x0a\x05" +
			"\x0b\x01" + "\x0c\x02" + "\x0d\x03" + "\x0e\x04" + "\x0f\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01" +
			"\x10\xd0\x0f" + "\x11\x02\x07\xa0\x38" + "\x13\x00" + "\x14\x01" + "\x15\x01\x01\x01\x01\x03" +
			"\x16\x02\x02\x02\x01s" + "\x17\x06\x02\x0amany items\x06\x02" + "\x00", "ignored",
		withAfter(object{"v": []any{
			nil, true, "s", []byte("b"), float32(1.5), math.Inf(1),
			-1, int8(1), int16(-2), int32(2), int64(-3),
			uint(1), uint8(2), uint16(3), uint32(4), uint64(math.MaxUint64),
			time.Microsecond, time.Unix(1, 7).In(time.FixedZone("", 3600)), map[string]any(nil), object{}, big.NewRat(-1, 3),
			[]string{"s"}, map[string]int{"many items": 1},
		}}),
	},
	"compact typed": {
		"SPR\x02" + "\x02\x01\x01" + "\x06\x01\x06" + "\x00", "\x14\x02\x01n\x0a\x04",
		withAfter(object{"n": int64(2)}),
	},
	"compact Avro": {
		"SPR\x02" + "\x02\x01\x01" + "\x08\x44\x01p" + goldenSchema + "\x06\x01\x04" + "\x00", "\x04",
		opencdc.Record{
			Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: raw{4}},
			Metadata: opencdc.Metadata{opencdc.MetadataPayloadSchemaSubject: "p", opencdc.MetadataPayloadSchemaVersion: "1"},
		},
	},
	"Avro": {
		"SPR\x01" + "\x02\x01\x04" + "\x07\x44\x01k" + goldenSchema + "\x08\x44\x01p" + goldenSchema +
			"\x04\x02\x02\x02" + "\x06\x02\x02\x04" + "\x00", `{"n":2}`,
		opencdc.Record{
			Operation: opencdc.OperationSnapshot, Key: raw{2}, Payload: opencdc.Change{After: raw{4}},
			Metadata: opencdc.Metadata{
				opencdc.MetadataKeySchemaSubject: "k", opencdc.MetadataKeySchemaVersion: "1",
				opencdc.MetadataPayloadSchemaSubject: "p", opencdc.MetadataPayloadSchemaVersion: "1",
			},
		},
	},
}

func TestGoldenHeaders(t *testing.T) {
	for name, tc := range goldenHeaders {
		t.Run(name, func(t *testing.T) {
			useNewRegistry(t)
			same(t, decode(t, &Decoder{Builtin: true}, []byte(tc.header), []byte(tc.payload)), tc.want)
		})
	}
}

func TestEncoderWritesTheGoldenHeader(t *testing.T) {
	golden := goldenHeaders["raw"]
	rec := golden.want
	rec.Position = opencdc.Position("p1")
	header, _ := encode(t, &Encoder{}, rec)
	is.New(t).Equal(string(header), golden.header)
}

func TestHeaderCutAnywhere(t *testing.T) {
	for _, golden := range goldenHeaders {
		for size := 1; size < len(golden.header); size++ {
			got := decode(t, &Decoder{}, []byte(golden.header[:size]), []byte(golden.payload))
			wantUnreadable(t, got, golden.payload, "header")
		}
	}
}

func TestPayloadThatBeliesItsHeader(t *testing.T) {
	for _, head := range []string{"SPR\x01\x02\x01\x01\x06\x01\x05\x00", "SPR\x02\x02\x01\x01\x06\x01\x06\x00"} {
		wantUnreadable(t, decode(t, &Decoder{}, []byte(head), []byte("x")), "x", "not what the header says")
	}
}
