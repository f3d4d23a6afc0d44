package record

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/matryer/is"
	"pgregory.net/rapid"
)

// These tests give generated records to a destination directly and through a
// link. It must get the same.

func forAll(t *testing.T, property func(tb testing.TB, rt *rapid.T)) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		is.New(t).NoErr(flag.Set("rapid.seed", "1"))
	}
	rapid.Check(t, func(rt *rapid.T) {
		useNewRegistry(t)
		property(propertyTB{t, rt}, rt)
	})
}

// propertyTB sends failures to rapid, so that it can shrink them.
type propertyTB struct {
	testing.TB
	property *rapid.T
}

func (p propertyTB) FailNow()                          { p.property.FailNow() }
func (p propertyTB) Fatal(args ...any)                 { p.property.Fatal(args...) }
func (p propertyTB) Fatalf(format string, args ...any) { p.property.Fatalf(format, args...) }

func anyRecord(rt *rapid.T, more ...*rapid.Generator[any]) opencdc.Record {
	name := rapid.SampledFrom([]string{"a", "b", "c", "é "})
	scalar := rapid.OneOf(append(more,
		rapid.Just[any](nil), rapid.Bool().AsAny(), rapid.String().AsAny(), rapid.Int().AsAny(), rapid.Uint64().AsAny(),
		rapid.Float64().AsAny(), rapid.SliceOf(rapid.Byte()).AsAny(),
	)...)
	item := scalar
	for range 3 {
		item = rapid.OneOf(scalar, rapid.SliceOfN(item, 0, 3).AsAny(), rapid.MapOfN(name, item, 0, 3).AsAny())
	}
	data := rapid.OneOf(
		rapid.Just[opencdc.Data](nil),
		rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) opencdc.Data { return raw(b) }),
		rapid.Map(rapid.MapOfN(name, item, 0, 3), func(m map[string]any) opencdc.Data { return object(m) }),
	)
	return opencdc.Record{
		Operation: rapid.SampledFrom(operations).Draw(rt, "operation"),
		Metadata:  rapid.MapOf(name, rapid.String()).Draw(rt, "metadata"),
		Key:       data.Draw(rt, "key"),
		Payload:   opencdc.Change{Before: data.Draw(rt, "before"), After: data.Draw(rt, "after")},
	}
}

var anyTime = rapid.Map(rapid.Int64(), func(us int64) any { return time.UnixMicro(us).UTC() })

func TestBuiltinsDirectAndLinked(t *testing.T) {
	forAll(t, func(tb testing.TB, rt *rapid.T) {
		rec := anyRecord(rt, anyTime)
		same(tb, transfer(tb, &Decoder{Builtin: true}, rec), rec)
	})
}

// A standalone worker has to cross protobuf. That may turn a value into text, and says so.
func TestBuiltinToStandalone(t *testing.T) {
	unquoted := func(rec opencdc.Record) string { return strings.ReplaceAll(fmt.Sprint(meaning(t, rec)), `"`, "") }
	forAll(t, func(tb testing.TB, rt *rapid.T) {
		rec := anyRecord(rt, anyTime, rapid.Just[any](math.NaN()))
		if got := transfer(tb, &Decoder{}, rec); got.Metadata[MetadataError] == "" {
			same(tb, meaning(tb, got), meaning(tb, rec))
		} else {
			wantCause(tb, got, "became strings")
			same(tb, unquoted(got), unquoted(rec))
		}
	})
}

func TestStandalonesDirectAndLinked(t *testing.T) {
	forAll(t, func(tb testing.TB, rt *rapid.T) {
		direct := overProtobuf(tb, anyRecord(rt, rapid.Just[any](math.NaN())))
		same(tb, overProtobuf(tb, transfer(tb, &Decoder{}, direct)), direct)
	})
}

func overProtobuf(tb testing.TB, rec opencdc.Record) (arrived opencdc.Record) {
	var sent opencdcv1.Record
	is.New(tb).NoErr(errors.Join(rec.ToProto(&sent), arrived.FromProto(&sent)))
	return arrived
}

func TestAvroDirectAndLinked(t *testing.T) {
	forAll(t, func(tb testing.TB, rt *rapid.T) {
		g := avroGenerator{rt: rt}
		text, _, draw := g.record(3)
		rec := withAvro(tb, rapid.StringN(1, -1, -1).Draw(rt, "subject"), text, draw())
		rec.Payload.Before = raw(draw())
		direct := meaning(tb, rec)

		got := transfer(tb, &Decoder{}, rec)
		wantCause(tb, got, "")
		same(tb, got.Payload, rec.Payload)
		same(tb, meaning(tb, got), direct)
		p := split(got)
		is.New(tb).NoErr(fetchSchema(tb.Context(), &p.payload, got.Metadata))
		same(tb, string(p.payload.schema), text)
	})
}

// An avroGenerator draws a type, a default for it, and a function that draws its data.
type avroGenerator struct {
	rt    *rapid.T
	names int
}

func (g *avroGenerator) record(depth int) (text, byDefault string, draw func() string) {
	g.names++
	name := g.names
	var fields, defaults []string
	var draws []func() string
	for i := range rapid.IntRange(1, 4).Draw(g.rt, "fields") {
		text, byDefault, draw := g.anyType(depth - 1)
		if rapid.Bool().Draw(g.rt, "has a default") {
			text += `,"default":` + byDefault
		}
		fields = append(fields, fmt.Sprintf(`{"name":"f%d","type":%s}`, i, text))
		defaults, draws = append(defaults, fmt.Sprintf(`"f%d":%s`, i, byDefault)), append(draws, draw)
	}
	text = fmt.Sprintf(`{"type":"record","name":"r%d","fields":[%s]}`, name, strings.Join(fields, ","))
	return text, "{" + strings.Join(defaults, ",") + "}", func() (data string) {
		for _, draw := range draws {
			data += draw()
		}
		return data
	}
}

func (g *avroGenerator) anyType(depth int) (text, byDefault string, draw func() string) {
	if depth <= 0 {
		return g.scalar()
	}
	switch rapid.IntRange(0, 4).Draw(g.rt, "shape") {
	case 0:
		return g.record(depth)
	case 1:
		text, _, draw := g.anyType(depth - 1)
		return `{"type":"array","items":` + text + `}`, "[]", func() string { return long(2) + draw() + draw() + long(0) }
	case 2:
		text, _, draw := g.anyType(depth - 1)
		return `{"type":"map","values":` + text + `}`, "{}", func() string { return long(1) + sized("k") + draw() + long(0) }
	case 3:
		text, _, draw := g.scalar()
		return `["null",` + text + `]`, "null", func() string {
			return rapid.SampledFrom([]string{long(0), long(1) + draw()}).Draw(g.rt, "branch")
		}
	}
	return g.scalar()
}

func (g *avroGenerator) scalar() (text, byDefault string, draw func() string) {
	bytesOf := func(least, most int) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(rapid.Byte(), least, most), func(b []byte) string { return string(b) })
	}
	ints, longs := rapid.Map(rapid.Int64Range(math.MinInt32, math.MaxInt32), long), rapid.Map(rapid.Int64(), long)
	blobs := rapid.Map(bytesOf(0, 20), sized)
	type scalar struct {
		text, byDefault string
		data            *rapid.Generator[string]
	}
	s := rapid.SampledFrom([]scalar{
		{`"boolean"`, "true", rapid.SampledFrom([]string{"\x00", "\x01"})},
		{`"int"`, "1", ints},
		{`"long"`, "1", longs},
		{`"float"`, "1", rapid.OneOf(bytesOf(4, 4), rapid.Just("\x00\x00\xc0\x7f"))},
		{`"double"`, "1", bytesOf(8, 8)},
		{`"string"`, `""`, blobs},
		{`"bytes"`, `""`, blobs},
		{`{"type":"int","logicalType":"date"}`, "1", ints},
		{`{"type":"long","logicalType":"time-micros"}`, "1", longs},
		{`{"type":"long","logicalType":"timestamp-micros"}`, "1", longs},
		{`{"type":"long","logicalType":"local-timestamp-millis"}`, "1", longs},
		{`{"type":"bytes","logicalType":"decimal","precision":60,"scale":2}`, `""`, blobs},
		{`{"type":"bytes","logicalType":"decimal","precision":2000,"scale":1500}`, `""`, blobs},
	}).Draw(g.rt, "type")
	return s.text, s.byDefault, func() string { return s.data.Draw(g.rt, "value") }
}
