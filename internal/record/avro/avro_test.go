package avro

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/hamba/avro/v2"
	"github.com/matryer/is"
)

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

// multiplying is a short schema of few types whose default expands to 20^levels values.
func multiplying(levels int) string {
	text := `{"type":"record","name":"r0","fields":[]}`
	for i := range levels {
		text = fmt.Sprintf(`{"type":"record","name":"r%d","fields":[{"name":"a","type":{"type":"array","items":%s},"default":[{}%s]}]}`,
			i+1, text, strings.Repeat(",{}", 19))
	}
	return text
}

func symbols(n int) string {
	var list []byte
	for i := range n {
		list = fmt.Appendf(list, `,"s%d"`, i)
	}
	return string(list)
}

var badAvro = map[string]struct{ schema, data, cause string }{
	"not JSON":          {`{`, "\x02", "malformed JSON"},
	"not a record":      {`{"type":"long"}`, "\x02", "not a record"},
	"foreign reference": {recordOf(`"order"`), "\x02", "unknown type"},
	"recursive":         {recordOf(`["null","untrusted"]`), "\x00", "recursive"},
	"exponential":       {doubling(40, ""), "\x02", "more than 200000 types"},
	"with defaults":     {doubling(40, `,"Default":{}`), "\x02", "more than 200000 types"},
	"nested defaults":   {multiplying(8), "\x00", "expands"},
	"many symbols":      {recordOf(`{"type":"enum","name":"e","symbols":["s"` + symbols(20_000) + `]}`), "\x00", "expands"},
	"wrong default":     {recordOf(`"long","default":[{}]`), "\x02", "invalid default"},
	"long decimal":      {recordOf(`{"type":"bytes","logicalType":"decimal","precision":9}`), long(70_000) + strings.Repeat("x", 70_000), "longer than"},
	"many decimals":     {recordOf(`{"type":"array","items":{"type":"bytes","logicalType":"decimal","precision":65535,"scale":65531}}`), long(1000) + strings.Repeat("\x00", 1001), "expands"},
	"huge fixed":        {recordOf(`{"type":"fixed","name":"x","size":9000000000}`), "\x02", "expands"},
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
}

func TestBadAvroIsRefused(t *testing.T) {
	avro.MustParse(`{"type":"record","name":"order","fields":[]}`) // into the library's global cache
	for name, tc := range badAvro {
		t.Run(name, func(t *testing.T) {
			s, err := new(Cache).Parse([]byte(tc.schema))
			if err == nil {
				_, err = s.Decode([]byte(tc.data))
				is.New(t).Equal(s.Check([]byte(tc.data)) == nil, !s.IsObject())
			}
			if err == nil || !strings.Contains(err.Error(), tc.cause) {
				t.Fatalf("got %v, want %q in it", err, tc.cause)
			}
			is.New(t).Equal(avro.DefaultSchemaCache.Get("untrusted"), nil)
		})
	}
}

func TestInferRefusesWhatWouldTakeMinutes(t *testing.T) {
	is := is.New(t)
	wide := func(n int) opencdc.StructuredData {
		object := opencdc.StructuredData{}
		for i := range n {
			object[fmt.Sprint("column", i)] = i
		}
		return object
	}
	deep := func(n int) (object map[string]any) {
		for range n {
			object = map[string]any{"a": object}
		}
		return object
	}
	for _, sample := range []opencdc.StructuredData{wide(1600), deep(64)} {
		_, err := Infer(sample, false)
		is.NoErr(err)
	}
	for _, sample := range []opencdc.StructuredData{wide(20_000), deep(1000), {"a": slices.Repeat([]any{deep(64)}, 100)}} {
		_, err := Infer(sample, false)
		is.True(err != nil && strings.Contains(err.Error(), "too wide or too deep"))
	}
}

func TestCacheIsBounded(t *testing.T) {
	is, c := is.New(t), new(Cache)
	first, err := c.Parse([]byte(`"long"`))
	is.NoErr(err)
	again, _ := c.Parse([]byte(`"long"`))
	is.True(again == first)

	const size = maxSchemaSize + 1
	for i := range 2 * maxCachedWeight / size {
		_, err := c.Parse(bytes.Repeat([]byte{byte(i)}, size))
		is.True(err != nil && len(c.outcomes) <= maxCachedWeight/size+2)
	}
}

func FuzzCheckAgreesWithDecode(f *testing.F) {
	for _, tc := range badAvro {
		if len(tc.schema)+len(tc.data) < 1024 {
			f.Add([]byte(tc.schema), []byte(tc.data))
		}
	}
	f.Fuzz(func(t *testing.T, text, data []byte) {
		if s, err := parse(text); err == nil && s.IsObject() {
			_, err := s.Decode(data)
			is.New(t).Equal(s.Check(data) == nil, err == nil)
		}
	})
}
