// Package avro checks Avro schemas and data from peers, and converts between
// Avro and structured data as Conduit does.
package avro

import (
	"crypto/sha256"
	"fmt"
	"strings"

	conduitavro "github.com/conduitio/conduit-commons/schema/avro"
	"github.com/go-json-experiment/json"
	"github.com/hamba/avro/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
)

const (
	maxSchemaSize = 1 << 20

	baseWeight = 1024
	typeWeight = 64
)

// A Schema is self-contained, and safe to give to Conduit. It is not safe for concurrent use.
type Schema struct {
	text string
	sum  [sha256.Size]byte
	root avro.Schema
	cost

	serde *conduitavro.Serde // see conduitSerde
}

// Text returns the schema as it was given.
func (s *Schema) Text() string { return s.text }

// Sum identifies the text.
func (s *Schema) Sum() [sha256.Size]byte { return s.sum }

// Weight measures the memory that the schema ties up, in bytes.
func (s *Schema) Weight() int { return baseWeight + len(s.text) + typeWeight*s.types }

// IsObject reports whether data of this schema is structured data.
func (s *Schema) IsObject() bool { return s.root.Type() == avro.Record || s.root.Type() == avro.Map }

// parse checks text without touching hamba/avro's global state.
func parse(text []byte) (*Schema, error) {
	if len(text) > maxSchemaSize {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(text), maxSchemaSize)
	}
	var tree any
	if err := json.Unmarshal(text, &tree); err != nil {
		return nil, fmt.Errorf("malformed JSON: %w", foreign.Error(err))
	}
	// The parser expands defaults, which is safe only once they are counted.
	hideDefaults(tree)
	bare, err := json.Marshal(tree)
	if err != nil {
		return nil, foreign.Error(err)
	}
	s := &Schema{text: string(text), sum: sha256.Sum256(text), cost: cost{sizes: map[avro.Schema]int{}}}
	if s.root, err = parseAlone(bare); err != nil {
		return nil, err
	}
	if err := s.addType(s.root, 0); err != nil {
		return nil, err
	}
	if _, err := parseAlone(text); err != nil {
		return nil, err
	}
	return s, nil
}

func parseAlone(text []byte) (avro.Schema, error) {
	return foreign.Call(func() (avro.Schema, error) { return avro.ParseBytesWithCache(text, "", &avro.SchemaCache{}) })
}

// hiddenDefaults names a property that the parser keeps and does not look into.
const hiddenDefaults = "sp.defaults"

// hideDefaults moves each default in a schema's JSON to a list under hiddenDefaults.
func hideDefaults(v any) {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			hideDefaults(item)
		}
	case map[string]any:
		var defaults []any
		for key, item := range v {
			if strings.EqualFold(key, "default") { // as the parser matches it
				defaults = append(defaults, item)
				delete(v, key)
			} else {
				hideDefaults(item)
			}
		}
		if defaults != nil {
			v[hiddenDefaults] = defaults
		}
	}
}

func defaultsOf(field *avro.Field) []any {
	defaults, _ := field.Prop(hiddenDefaults).([]any)
	return defaults
}
