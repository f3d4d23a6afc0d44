package record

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
)

// appendJSON appends v with sorted keys. Unlike encoding/json it has a form
// for every basic value, NaN and far years included.
func appendJSON(b []byte, v any, depth int) ([]byte, error) {
	if depth > maxWireDepth {
		return nil, depthError(maxWireDepth)
	}
	v, err := basic(v)
	if err != nil {
		return nil, err
	}
	switch t := jsonLeaf(v).(type) {
	case bool:
		return strconv.AppendBool(b, t), nil
	case string:
		return appendJSONString(b, t), nil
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
			return appendJSONArray(b, t, depth)
		}
	case map[string]any:
		if t != nil {
			return appendJSONObject(b, t, depth)
		}
	}
	return append(b, "null"...), nil
}

func appendJSONArray(b []byte, list []any, depth int) (_ []byte, err error) {
	b = append(b, '[')
	for i, item := range list {
		if i > 0 {
			b = append(b, ',')
		}
		if b, err = appendJSON(b, item, depth+1); err != nil {
			return nil, err
		}
	}
	return append(b, ']'), nil
}

func appendJSONObject(b []byte, object map[string]any, depth int) (_ []byte, err error) {
	keys := slices.AppendSeq(make([]string, 0, len(object)), maps.Keys(object))
	slices.Sort(keys)
	b = append(b, '{')
	for i, key := range keys {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(appendJSONString(b, key), ':')
		if b, err = appendJSON(b, object[key], depth+1); err != nil {
			return nil, err
		}
	}
	return append(b, '}'), nil
}

func appendJSONString(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // the error only says that invalid UTF-8 was replaced
	return b
}

// jsonLeaf replaces a basic value that JSON encoders refuse or misspell.
// NaN and the infinities become the strings that protobuf uses.
func jsonLeaf(v any) any {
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
		if !isRFC3339(t) {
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

// isRFC3339 reports whether JSON encoders accept t.
func isRFC3339(t time.Time) bool {
	_, err := t.MarshalText()
	return err == nil
}
