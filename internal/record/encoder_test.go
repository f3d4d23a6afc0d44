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

func TestUsualAfterIsNotSentTwice(t *testing.T) {
	for _, after := range []opencdc.Data{raw("marker"), object{"marker": []any{1.0, map[string]any{"b": nil}}}} {
		header, _ := encode(t, &Encoder{}, withAfter(after))
		is.New(t).True(!strings.Contains(string(header), "marker"))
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
		"cycle":          {withAfter(object(cycle)), "deeper than 1000"},
		"cycle in key":   {opencdc.Record{Key: object(cycle)}, "key: nesting"},
		"pointer cycle":  {withAfter(object{"a": loop}), "deeper than 1000"},
		"channel":        {withAfter(object{"a": make(chan int)}), "chan int has no JSON form"},
		"unknown schema": {withSchema("1"), `version 1 of schema "gone\xff"`},
		"bad version":    {withSchema("one"), "not a version number"},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			for _, whole := range []bool{false, true} {
				e := &Encoder{WholeRecord: whole, DecodeKey: true, DecodePayload: true}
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
