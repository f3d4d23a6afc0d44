package record

import (
	"encoding"
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
)

const (
	// maxDepth is the deepest nesting that is handed to Conduit.
	maxDepth = 64
	// maxWireDepth is the deepest nesting that is sent. It also ends cycles.
	maxWireDepth = 1000
	// maxPrealloc caps the room reserved on the word of a count from a peer.
	maxPrealloc = 64
)

// depthError is the limit on nesting that a value broke.
type depthError int

func (e depthError) Error() string { return fmt.Sprintf("nesting is deeper than %d levels", int(e)) }

// basic returns v as one of the types in its first case, which are all that
// the rest of the package has to know. It does not convert a container's items.
func basic(v any) (any, error) {
	for range maxWireDepth {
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
			return basicFromJSON(v)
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
	return nil, depthError(maxWireDepth)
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
	text, err := guard(func() ([]byte, error) { return json.Marshal(v) })
	if err != nil {
		return nil, fmt.Errorf("a value of type %T has no JSON form; convert it with a processor: %w", v, err)
	}
	return jsonReader{number: integerOrFloat, maxDepth: maxWireDepth}.read(text)
}

// rewrite returns a deep copy of data in basic types and valid UTF-8. Every
// value in it, inner ones first, is passed through change.
func rewrite(data opencdc.StructuredData, change func(any) any) (opencdc.StructuredData, error) {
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
		out[validText(key)] = item
	}
	return out, nil
}

func rewriteValue(v any, change func(any) any, depth int) (any, error) {
	if depth > maxWireDepth {
		return nil, depthError(maxWireDepth)
	}
	v, err := basic(v)
	if err != nil {
		return nil, err
	}
	switch t := v.(type) {
	case string:
		v = validText(t)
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

func unchanged(v any) any { return v }
