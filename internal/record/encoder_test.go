package record

import (
	"math"
	"math/big"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
)

func TestPayload(t *testing.T) {
	for name, tc := range map[string]struct {
		after opencdc.Data
		want  string
	}{
		"nil":            {nil, ""},
		"nil structured": {object(nil), ""},
		"raw":            {raw("\xff\r\n"), "\xff\r\n"},
		"sorted keys":    {object{"b": "<\n\xff", "a": []any{true, nil}}, `{"a":[true,null],"b":"<\n` + "\uFFFD" + `"}`},
		"integers":       {object{"i": int64(math.MinInt64), "u": uint64(math.MaxUint64)}, `{"i":-9223372036854775808,"u":18446744073709551615}`},
		"not finite":     {object{"a": math.NaN(), "b": math.Inf(1), "c": float32(math.Inf(-1))}, `{"a":"NaN","b":"Infinity","c":"-Infinity"}`},
		"decimals":       {object{"a": big.NewRat(-314, 100), "b": big.NewRat(1, 3)}, `{"a":-3.14,"b":"1/3"}`},
		"time and bytes": {object{"b": []byte{255}, "d": time.Second, "t": moment}, `{"b":"/w==","d":1000000000,"t":"2024-02-29T12:30:00.123456Z"}`},
	} {
		t.Run(name, func(t *testing.T) {
			_, payload := encode(t, &Encoder{}, withAfter(tc.after))
			same(t, string(payload), tc.want)
		})
	}
}

func TestAfterIsSentOnce(t *testing.T) {
	is := is.New(t)
	for dialect, afters := range map[uint8][]opencdc.Data{
		DialectPlain: {raw("marker"), object{"marker": []any{1.0 / 3, map[string]any{"b": nil}}}},
		// JSON would lose the first one's type, and make the second six times as long.
		DialectCompact: {object{"marker": moment}, object{"marker": strings.Repeat("\x01", 1<<20)}},
	} {
		for _, after := range afters {
			head, payload := encode(t, &Encoder{Compact: true}, withAfter(after))
			is.Equal(DialectOf(head), dialect)
			is.Equal(strings.Count(string(head)+string(payload), "marker"), 1)
			is.True(len(payload) < 1<<20+32)
			same(t, transfer(t, &Decoder{Builtin: true}, withAfter(after)).Payload.After, after)
		}
	}
}

func TestRoundedField(t *testing.T) {
	for want, rec := range map[string]opencdc.Record{
		"":                         withAfter(object{"a": float64(1<<53 - 1), "b": 6.02e23, "c": math.NaN(), "d": "1800000000000000001"}),
		".Key.id":                  {Key: object{"id": 1.8e18}},
		".Payload.After.n":         withAfter(object{"n": float64(1 << 53)}),
		".Payload.Before.a[1].low": {Payload: opencdc.Change{Before: object{"a": []any{nil, map[string]any{"low": -1e17}}}}},
	} {
		same(t, RoundedField(rec), want)
	}
}

type serializerFunc func(opencdc.Record) ([]byte, error)

func (f serializerFunc) Serialize(rec opencdc.Record) ([]byte, error) { return f(rec) }

func TestEncodeRefusesOneRecord(t *testing.T) {
	useNewRegistry(t)
	cycle := map[string]any{}
	cycle["a"], cycle["b"] = cycle, cycle
	var loop any
	loop = &loop
	withSchema := func(version string) opencdc.Record {
		rec := withAfter(raw("x"))
		rec.Metadata[opencdc.MetadataPayloadSchemaSubject] = "gone\xff"
		rec.Metadata[opencdc.MetadataPayloadSchemaVersion] = version
		return rec
	}
	for name, tc := range map[string]struct {
		rec   opencdc.Record
		cause string
	}{
		"cycle":          {withAfter(object(cycle)), "deeper than 3000"},
		"cycle in key":   {opencdc.Record{Key: object(cycle)}, "key: nesting"},
		"pointer cycle":  {withAfter(object{"a": loop}), "deeper than 3000"},
		"channel":        {withAfter(object{"a": make(chan int)}), "chan int has no JSON form"},
		"unknown schema": {withSchema("1"), `version 1 of schema "gone\xff"`},
		"bad version":    {withSchema("one"), "not a version number"},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			for _, e := range []*Encoder{{}, {Compact: true}, {WholeRecord: true}} {
				e.DecodeKey, e.DecodePayload = true, true
				_, _, err := e.Encode(t.Context(), tc.rec)
				is.True(err != nil)
				is.True(strings.Contains(err.Error(), tc.cause) && utf8.ValidString(err.Error()))
				encode(t, e, fileRecord())
			}
		})
	}
}

func TestWholeRecord(t *testing.T) {
	is := is.New(t)
	e, rec := &Encoder{WholeRecord: true}, fileRecord()
	header, payload := encode(t, e, rec)
	same(t, payload, rec.Bytes())

	got := decode(t, &Decoder{}, header, payload)
	same(t, got.Payload.After, raw(payload))
	same(t, got.Metadata, opencdc.Metadata{MetadataOriginPosition: "123456"})

	got = decode(t, &Decoder{Format: FormatOpenCDC}, header, payload)
	rec.Position, rec.Metadata[MetadataOriginPosition] = nil, "123456"
	same(t, got, rec)

	_, payload = encode(t, e, withAfter(object{"n": math.NaN()}))
	is.True(strings.Contains(string(payload), `"after":{"n":"NaN"}`))
}

func TestWholeRecordUsesTheSerializer(t *testing.T) {
	is := is.New(t)
	e, rec := &Encoder{WholeRecord: true}, fileRecord()
	rec.SetSerializer(serializerFunc(func(r opencdc.Record) ([]byte, error) { return r.Key.Bytes(), nil }))
	_, payload := encode(t, e, rec)
	is.Equal(string(payload), "4711")

	rec.SetSerializer(serializerFunc(func(opencdc.Record) ([]byte, error) { panic("broken\xff") }))
	_, _, err := e.Encode(t.Context(), rec)
	is.Equal(err.Error(), `cannot encode the record: panic: "broken\xff"`)
}
