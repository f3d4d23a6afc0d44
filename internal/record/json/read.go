// Package json reads and writes structured data, and reads whole records, as JSON.
package json

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// MaxDepth is the deepest nesting that [Read] takes. Conduit copies a value once
// for each level above it when it prints a record, so depth multiplies the work.
const MaxDepth = 256

// Read reads an object that another program wrote, in any Unicode encoding. A
// number is a float64, unless it is an integer that a float64 would change.
func Read(text []byte) (opencdc.StructuredData, error) { return readForeign(text, MaxDepth) }

func readForeign(text []byte, maxDepth int) (opencdc.StructuredData, error) {
	text, err := toUTF8(text)
	if err != nil {
		return nil, err
	}
	return reader{number: exactNumber, maxDepth: maxDepth}.object(unframe(text))
}

// unframe removes what programs put around a text: the NUL that ends a C string,
// the NULs that fill its buffer, and the record separator of RFC 7464.
func unframe(text []byte) []byte {
	return bytes.TrimRight(bytes.TrimPrefix(text, []byte("\x1e")), "\x00 \t\r\n")
}

// ReadFloats reads an object in UTF-8 whose numbers are all float64.
func ReadFloats(text []byte) (opencdc.StructuredData, error) {
	return reader{number: nearestFloat, maxDepth: value.MaxDepth}.object(text)
}

// reader reads strict JSON: one value, in valid UTF-8, with no repeated key.
type reader struct {
	number   func(literal string) (any, error)
	maxDepth int
}

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

func (r reader) object(text []byte) (opencdc.StructuredData, error) {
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

func (r reader) read(text []byte) (any, error) {
	dec := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(dec)
	dec.Reset(bytes.NewBuffer(text)) // read in place, and never written to

	v, err := r.value(dec)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("malformed JSON at byte %d: %w", syntax.ByteOffset, foreign.Error(syntax.Err))
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, errors.New("there is no JSON value")
	case err != nil:
		return nil, err
	case len(bytes.TrimLeft(text[dec.InputOffset():], " \t\r\n")) > 0:
		return nil, fmt.Errorf("more follows the JSON value at byte %d: send one value in each message, and no more bytes than it has", dec.InputOffset())
	}
	return v, nil
}

func (r reader) value(dec *jsontext.Decoder) (any, error) {
	token, err := dec.ReadToken()
	if err != nil {
		return nil, err
	}
	if dec.StackDepth() > r.maxDepth {
		return nil, value.DepthError(r.maxDepth)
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

func (r reader) items(dec *jsontext.Decoder) ([]any, error) {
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

func (r reader) members(dec *jsontext.Decoder) (map[string]any, error) {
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
		return nil, fmt.Errorf("the number %s is out of range: send it as a string", foreign.Quote(literal))
	}
	return f, nil
}

// exactNumber is nearestFloat, but keeps an integer that would change either
// when it becomes a float64 or when a destination prints that float64.
func exactNumber(literal string) (any, error) {
	const safeDigits = 15
	v, err := nearestFloat(literal)
	if err != nil || len(literal) <= safeDigits || strings.ContainsAny(literal, ".eE") {
		return v, err
	}
	if f := v.(float64); strconv.FormatFloat(f, 'f', 0, 64) == literal && strconv.FormatFloat(f, 'f', -1, 64) == literal {
		return v, nil
	}
	if n, err := strconv.ParseInt(literal, 10, 64); err == nil {
		return n, nil
	}
	if n, err := strconv.ParseUint(literal, 10, 64); err == nil {
		return n, nil
	}
	return json.Number(literal), nil
}

func isZero(literal string) bool {
	rest := strings.TrimLeft(literal, "-0.")
	return rest == "" || rest[0] == 'e' || rest[0] == 'E'
}
