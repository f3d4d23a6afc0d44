package json

import (
	"encoding/base64"
	"encoding/json"
	"maps"
	"math"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// Append appends v with sorted keys. Unlike encoding/json it has a form
// for every basic value, NaN and far years included.
func Append(b []byte, v any) ([]byte, error) { return appendValue(b, v, 0) }

func appendValue(b []byte, v any, depth int) ([]byte, error) {
	if depth > value.MaxDepth {
		return nil, value.DepthError(value.MaxDepth)
	}
	v, err := value.Basic(v)
	if err != nil {
		return nil, err
	}
	switch t := Leaf(v).(type) {
	case bool:
		return strconv.AppendBool(b, t), nil
	case string:
		return appendString(b, t), nil
	case json.Number:
		return append(b, t...), nil
	case float32:
		return jsontext.AppendFloat(b, float64(t), 32), nil
	case float64:
		return jsontext.AppendFloat(b, t, 64), nil
	case int, int8, int16, int32, int64, time.Duration:
		return strconv.AppendInt(b, reflect.ValueOf(v).Int(), 10), nil
	case uint, uint8, uint16, uint32, uint64:
		return strconv.AppendUint(b, reflect.ValueOf(v).Uint(), 10), nil
	case time.Time:
		return append(t.AppendFormat(append(b, '"'), time.RFC3339Nano), '"'), nil
	case []byte:
		if t != nil {
			return append(base64.StdEncoding.AppendEncode(append(b, '"'), t), '"'), nil
		}
	case []any:
		if t != nil {
			return appendArray(b, t, depth)
		}
	case map[string]any:
		if t != nil {
			return appendObject(b, t, depth)
		}
	}
	return append(b, "null"...), nil
}

func appendArray(b []byte, list []any, depth int) (_ []byte, err error) {
	b = append(b, '[')
	for i, item := range list {
		if i > 0 {
			b = append(b, ',')
		}
		if b, err = appendValue(b, item, depth+1); err != nil {
			return nil, err
		}
	}
	return append(b, ']'), nil
}

func appendObject(b []byte, object map[string]any, depth int) (_ []byte, err error) {
	keys := slices.AppendSeq(make([]string, 0, len(object)), maps.Keys(object))
	slices.Sort(keys)
	b = append(b, '{')
	for i, key := range keys {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(appendString(b, key), ':')
		if b, err = appendValue(b, object[key], depth+1); err != nil {
			return nil, err
		}
	}
	return append(b, '}'), nil
}

func appendString(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // the error only says that invalid UTF-8 was replaced
	return b
}

// Leaf replaces a basic value that JSON encoders refuse or misspell.
// NaN and the infinities become the strings that protobuf uses.
func Leaf(v any) any {
	switch t := v.(type) {
	case float32, float64:
		switch f := reflect.ValueOf(v).Float(); {
		case math.IsNaN(f):
			return "NaN"
		case math.IsInf(f, 1):
			return "Infinity"
		case math.IsInf(f, -1):
			return "-Infinity"
		}
	case time.Time:
		if _, err := t.MarshalText(); err != nil {
			return t.Format(time.RFC3339Nano)
		}
	case *big.Rat:
		if digits, exact := t.FloatPrec(); exact {
			return json.Number(t.FloatString(digits))
		}
		return t.String()
	}
	return v
}
