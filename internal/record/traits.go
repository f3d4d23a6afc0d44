package record

import (
	"encoding/base64"
	"math"
	"math/big"
	"reflect"
	"time"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// maxExactInteger ends the range in which float64 holds every integer.
const maxExactInteger = 1 << 53

// traits is what must be known about structured data before it is passed on.
// With the zero value, JSON and protobuf both carry the data exactly.
type traits uint8

const (
	hasGoTypes     traits = 1 << iota // more than JSON's own types
	hasInexact                        // values that protobuf rounds, retypes or refuses
	hasInvalidText                    // invalid UTF-8
	isTooDeep                         // nesting beyond value.MaxDepth, as in a cycle
)

// inspect returns the traits of data and the size of its protobuf form.
func inspect(data opencdc.Data) (t traits, size int) {
	switch data := data.(type) {
	case opencdc.RawData:
		size = len(data)
	case opencdc.StructuredData:
		size = t.object(data, 1)
	}
	return t, size
}

// size returns about the size of the record's protobuf form.
func (p *parts) size() (size int) {
	for key, text := range p.metadata {
		size += protoField(protoField(len(key)) + protoField(len(text)))
	}
	for _, data := range [...]opencdc.Data{p.key.data[current], p.payload.data[current], p.payload.data[previous]} {
		_, n := inspect(data)
		size += n
	}
	return size
}

// object notes traits and returns the size of a structpb.Struct.
func (t *traits) object(object map[string]any, depth int) (size int) {
	if t.enter(object == nil, depth) {
		for key, item := range object {
			size += protoField(t.text(key) + protoField(t.value(item, depth)))
		}
	}
	return size
}

// list notes traits and returns the size of a structpb.ListValue.
func (t *traits) list(list []any, depth int) (size int) {
	if t.enter(list == nil, depth) {
		for _, item := range list {
			size += protoField(t.value(item, depth))
		}
	}
	return size
}

func (t *traits) enter(isNil bool, depth int) bool {
	if isNil {
		*t |= hasGoTypes
	}
	if depth > value.MaxDepth {
		*t |= isTooDeep
	}
	return *t&isTooDeep == 0
}

// value notes traits and returns the size of a structpb.Value.
func (t *traits) value(v any, depth int) int {
	const flagSize, numberSize = 2, 9
	switch v := v.(type) {
	case nil, bool:
		return flagSize
	case string:
		return t.text(v)
	case float64:
		t.note(hasInexact, math.IsNaN(v) || math.IsInf(v, 0))
		return numberSize
	case []any:
		return protoField(t.list(v, depth+1))
	case map[string]any:
		return protoField(t.object(v, depth+1))
	}

	*t |= hasGoTypes
	v, err := value.Basic(v)
	t.note(hasInexact, err != nil)
	switch typed := v.(type) {
	case float32:
		return t.value(float64(typed), depth)
	case int, int8, int16, int32, int64:
		n := reflect.ValueOf(v).Int()
		t.note(hasInexact, n < -maxExactInteger || n > maxExactInteger)
		return numberSize
	case uint, uint8, uint16, uint32, uint64:
		t.note(hasInexact, reflect.ValueOf(v).Uint() > maxExactInteger)
		return numberSize
	case []byte:
		*t |= hasInexact
		return protoField(base64.StdEncoding.EncodedLen(len(typed)))
	case time.Time:
		*t |= hasInexact
		return protoField(len(time.RFC3339Nano))
	case time.Duration, *big.Rat:
		*t |= hasInexact
		return numberSize
	default:
		return t.value(v, depth)
	}
}

func (t *traits) text(s string) int {
	t.note(hasInvalidText, !utf8.ValidString(s))
	return protoField(len(s))
}

func (t *traits) note(trait traits, present bool) {
	if present {
		*t |= trait
	}
}

// protoField is the size of a protobuf field that holds n bytes.
func protoField(n int) int { return 1 + protowire.SizeBytes(n) }
