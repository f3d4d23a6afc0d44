package record

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strconv"
	"strings"
	"sync"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/go-json-experiment/json/jsontext"
)

// jsonReader reads strict JSON: one value, in valid UTF-8, with no repeated key.
type jsonReader struct {
	number   func(literal string) (any, error)
	maxDepth int
}

var jsonDecoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

func (r jsonReader) object(text []byte) (opencdc.StructuredData, error) {
	v, err := r.read(text)
	if err != nil {
		return nil, err
	}
	object, ok := v.(map[string]any)
	if !ok {
		return nil, errors.New("the JSON value is not an object")
	}
	return object, nil
}

func (r jsonReader) read(text []byte) (any, error) {
	dec := jsonDecoders.Get().(*jsontext.Decoder)
	defer jsonDecoders.Put(dec)
	dec.Reset(bytes.NewBuffer(text)) // read in place, and never written to

	v, err := r.value(dec)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("malformed JSON at byte %d: %w", syntax.ByteOffset, quotedError{syntax.Err})
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("there is no JSON value")
	case err != nil:
		return nil, err
	case len(bytes.TrimLeft(text[dec.InputOffset():], " \t\r\n")) > 0:
		return nil, fmt.Errorf("more follows the JSON value at byte %d: send one value in each message", dec.InputOffset())
	}
	return v, nil
}

func (r jsonReader) value(dec *jsontext.Decoder) (any, error) {
	token, err := dec.ReadToken()
	if err != nil {
		return nil, err
	}
	if dec.StackDepth() > r.maxDepth {
		return nil, depthError(r.maxDepth)
	}
	switch token.Kind() {
	case '"':
		return token.String(), nil
	case '0':
		return r.number(token.String())
	case 't', 'f':
		return token.Bool(), nil
	case '[':
		return r.items(dec)
	case '{':
		return r.members(dec)
	default:
		return nil, nil
	}
}

func (r jsonReader) items(dec *jsontext.Decoder) ([]any, error) {
	list := []any{}
	for dec.PeekKind() != ']' {
		item, err := r.value(dec)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	_, err := dec.ReadToken()
	return list, err
}

func (r jsonReader) members(dec *jsontext.Decoder) (map[string]any, error) {
	object := map[string]any{}
	for {
		token, err := dec.ReadToken()
		if err != nil || token.Kind() == '}' {
			return object, err
		}
		key := token.String()
		if object[key], err = r.value(dec); err != nil {
			return nil, err
		}
	}
}

// nearestFloat reads any number within the range of a float64.
func nearestFloat(literal string) (any, error) {
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil || f == 0 && !isZero(literal) {
		return nil, fmt.Errorf("the number %s is out of range: send it as a string", quote(literal))
	}
	return f, nil
}

// exactFloat is nearestFloat, but refuses an integer that would change either
// when it becomes a float64 or when a destination prints that float64.
func exactFloat(literal string) (any, error) {
	const safeDigits = 15
	v, err := nearestFloat(literal)
	if err != nil || len(literal) <= safeDigits || strings.ContainsAny(literal, ".eE") {
		return v, err
	}
	if f := v.(float64); strconv.FormatFloat(f, 'f', 0, 64) != literal || strconv.FormatFloat(f, 'f', -1, 64) != literal {
		return nil, fmt.Errorf("the integer %s would be rounded: send it as a string", quote(literal))
	}
	return v, nil
}

// integerOrFloat keeps an integer of any size exact.
func integerOrFloat(literal string) (any, error) {
	switch n, ok := new(big.Int).SetString(literal, 10); {
	case !ok:
		return nearestFloat(literal)
	case n.IsInt64():
		return n.Int64(), nil
	case n.IsUint64():
		return n.Uint64(), nil
	default:
		return new(big.Rat).SetInt(n), nil
	}
}

func isZero(literal string) bool {
	rest := strings.TrimLeft(literal, "-0.")
	return rest == "" || rest[0] == 'e' || rest[0] == 'E'
}
