// Package value reduces the Go values of structured data to a few basic types,
// which are all that a format has to know.
package value

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
)

const (
	// MaxDepth is about the deepest nesting that Conduit's protobuf carries. It also ends cycles.
	MaxDepth = 3000
	// MaxNumberSize bounds a big number, whose arithmetic takes quadratic time.
	// Postgres's longest numeric fits.
	MaxNumberSize = 64 << 10
)

// ErrNumberSize is the error for a number beyond [MaxNumberSize].
var ErrNumberSize = fmt.Errorf("a number is longer than %d bytes", MaxNumberSize)

// DepthError is the limit on nesting that a value broke.
type DepthError int

func (e DepthError) Error() string { return fmt.Sprintf("nesting is deeper than %d levels", int(e)) }

// Basic returns v as a *big.Rat or one of the types in its first case. It does
// not convert a container's items.
func Basic(v any) (any, error) {
	for range MaxDepth {
		switch t := v.(type) {
		case nil, bool, string, []byte, float32, float64, time.Time, time.Duration,
			int, int8, int16, int32, int64, uint, uint8, uint16, uint32, uint64,
			[]any, map[string]any:
			return v, nil
		case *big.Rat:
			if t == nil {
				return nil, nil
			}
			return v, nil
		case big.Rat:
			return &t, nil
		case opencdc.StructuredData:
			return map[string]any(t), nil
		case json.Number:
			return number(t)
		case *time.Time: // a Marshaler, but better followed like other pointers
		case json.Marshaler, encoding.TextMarshaler:
			return basicFromJSON(v)
		}
		rv := reflect.ValueOf(v)
		if rv.Kind() != reflect.Pointer {
			return basicFromKind(rv)
		}
		if rv.IsNil() {
			return nil, nil
		}
		v = rv.Elem().Interface()
	}
	return nil, DepthError(MaxDepth)
}

func basicFromKind(v reflect.Value) (any, error) {
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		return v.Bool(), nil
	case kind == reflect.String:
		return v.String(), nil
	case v.CanInt():
		return v.Int(), nil
	case v.CanUint():
		return v.Uint(), nil
	case v.CanFloat():
		return v.Float(), nil
	case (kind == reflect.Slice || kind == reflect.Map) && v.IsNil():
		return nil, nil
	case (kind == reflect.Slice || kind == reflect.Array) && v.Type().Elem() == reflect.TypeFor[byte]():
		b := make([]byte, v.Len())
		reflect.Copy(reflect.ValueOf(b), v)
		return b, nil
	case kind == reflect.Slice || kind == reflect.Array:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = v.Index(i).Interface()
		}
		return list, nil
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		object := make(map[string]any, v.Len())
		for key, item := range v.Seq2() {
			object[key.String()] = item.Interface()
		}
		return object, nil
	default:
		return basicFromJSON(v.Interface())
	}
}

// basicFromJSON takes the JSON form of a type as its meaning.
func basicFromJSON(v any) (any, error) {
	text, err := foreign.Call(func() ([]byte, error) { return json.Marshal(v) })
	if err != nil {
		return nil, fmt.Errorf("a value of type %T has no JSON form; convert it with a processor: %w", v, err)
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	var tree any
	if err := dec.Decode(&tree); err != nil {
		return nil, foreign.Error(err)
	}
	return Basic(tree)
}

// number keeps an integer of any size exact.
func number(literal json.Number) (any, error) {
	switch n, ok := new(big.Int).SetString(cmp.Or(literal.String(), "0"), 10); {
	case !ok:
		return foreign.Call(literal.Float64)
	case n.IsInt64():
		return n.Int64(), nil
	case n.IsUint64():
		return n.Uint64(), nil
	default:
		return new(big.Rat).SetInt(n), nil
	}
}

// Rewrite returns a deep copy of data in basic types and valid UTF-8. Every
// value in it, inner ones first, is passed through change.
func Rewrite(data opencdc.StructuredData, change func(any) any) (opencdc.StructuredData, error) {
	return rewriteObject(data, change, 0)
}

func rewriteObject(object map[string]any, change func(any) any, depth int) (map[string]any, error) {
	if object == nil {
		return nil, nil
	}
	out := make(map[string]any, len(object))
	for key, item := range object {
		item, err := rewriteValue(item, change, depth+1)
		if err != nil {
			return nil, err
		}
		out[ValidText(key)] = item
	}
	return out, nil
}

func rewriteValue(v any, change func(any) any, depth int) (any, error) {
	if depth > MaxDepth {
		return nil, DepthError(MaxDepth)
	}
	v, err := Basic(v)
	if err != nil {
		return nil, err
	}
	switch t := v.(type) {
	case string:
		v = ValidText(t)
	case map[string]any:
		if t == nil {
			return nil, nil
		}
		if v, err = rewriteObject(t, change, depth); err != nil {
			return nil, err
		}
	case []any:
		if t == nil {
			return nil, nil
		}
		list := make([]any, len(t))
		for i, item := range t {
			if list[i], err = rewriteValue(item, change, depth+1); err != nil {
				return nil, err
			}
		}
		v = list
	}
	return change(v), nil
}

// ValidText replaces invalid UTF-8 with U+FFFD.
func ValidText(s string) string { return strings.ToValidUTF8(s, string(utf8.RuneError)) }
