// Package avro checks Avro schemas and data from peers, and converts between
// Avro and structured data as Conduit does.
package avro

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"

	conduitavro "github.com/conduitio/conduit-commons/schema/avro"
	"github.com/go-json-experiment/json"
	"github.com/hamba/avro/v2"
)

// Limits on one schema. Past them the Avro libraries overflow the stack, or
// take time and memory out of all proportion to the schema's text.
const (
	maxSchemaSize   = 256 << 10
	maxSchemaTypes  = 10_000 // with every reference written out
	maxSchemaDepth  = 128
	maxFixedSize    = 64 << 10
	maxDecimalScale = 1000
	maxDefaultItems = 64

	fixedBytesPerType = 256 // hamba/avro allocates a fixed for each codec it builds
)

// A Schema is a schema that is self-contained and within the limits.
type Schema struct {
	text   string
	root   avro.Schema
	sizes  map[avro.Schema]int // the number of types within each type
	weight int                 // a measure of the memory that the schema ties up

	serde *conduitavro.Serde // see conduitSerde
}

// Text returns the schema as it was given.
func (s *Schema) Text() string { return s.text }

// Weight measures the memory that the schema ties up, in bytes.
func (s *Schema) Weight() int { return s.weight }

// parse checks text without touching hamba/avro's global state.
func parse(text []byte) (*Schema, error) {
	if len(text) > maxSchemaSize {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(text), maxSchemaSize)
	}
	var tree map[string]any
	if err := json.Unmarshal(text, &tree); err != nil {
		return nil, fmt.Errorf("malformed JSON: %w", foreign.Error(err))
	}
	// The parser expands defaults, which is safe only once the types are counted.
	if err := removeDefaults(tree); err != nil {
		return nil, err
	}
	bare, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	root, err := parseAlone(bare)
	if err != nil {
		return nil, err
	}
	types := typeCounter{sizes: map[avro.Schema]int{}}
	if err := types.check(root, 0); err != nil {
		return nil, err
	}
	if _, err := parseAlone(text); err != nil {
		return nil, err
	}
	const typeWeight = 64
	return &Schema{text: string(text), root: root, sizes: types.sizes, weight: len(text) + typeWeight*types.total}, nil
}

func parseAlone(text []byte) (avro.Schema, error) {
	return foreign.Call(func() (avro.Schema, error) { return avro.ParseBytesWithCache(text, "", &avro.SchemaCache{}) })
}

// removeDefaults deletes the defaults from a schema's JSON. It refuses nested
// ones, whose expansion can be exponential even with few types.
func removeDefaults(v any) error {
	if object, ok := v.(map[string]any); ok {
		for key, value := range object {
			if !strings.EqualFold(key, "default") { // as the parser matches it
				continue
			}
			items := jsonItems(value)
			if len(items) > maxDefaultItems || slices.ContainsFunc(items, isJSONContainer) {
				return fmt.Errorf("a default is nested or has more than %d items", maxDefaultItems)
			}
			delete(object, key)
		}
	}
	for _, item := range jsonItems(v) {
		if err := removeDefaults(item); err != nil {
			return err
		}
	}
	return nil
}

func jsonItems(v any) []any {
	if object, ok := v.(map[string]any); ok {
		return slices.Collect(maps.Values(object))
	}
	list, _ := v.([]any)
	return list
}

func isJSONContainer(v any) bool {
	switch v.(type) {
	case map[string]any, []any:
		return true
	}
	return false
}

// typeCounter walks a schema as Conduit does, following every reference.
type typeCounter struct {
	total int
	sizes map[avro.Schema]int
}

func (c *typeCounter) check(s avro.Schema, depth int) error {
	start := c.total
	if depth > maxSchemaDepth {
		return fmt.Errorf("it is recursive, or nested deeper than %d types", maxSchemaDepth)
	}
	if c.total++; c.total > maxSchemaTypes {
		return fmt.Errorf("it expands to more than %d types", maxSchemaTypes)
	}
	if decimal, ok := logicalOf(s).(*avro.DecimalLogicalSchema); ok && decimal.Scale() > maxDecimalScale {
		return fmt.Errorf("a decimal has a scale above %d", maxDecimalScale)
	}

	var inner []avro.Schema
	switch s := s.(type) {
	case *avro.FixedSchema:
		if s.Size() < 0 || s.Size() > maxFixedSize {
			return fmt.Errorf("a fixed type has a size outside 0 to %d", maxFixedSize)
		}
		c.total += s.Size() / fixedBytesPerType
	case *avro.RefSchema:
		inner = append(inner, s.Schema())
	case *avro.ArraySchema:
		inner = append(inner, s.Items())
	case *avro.MapSchema:
		inner = append(inner, s.Values())
	case *avro.UnionSchema:
		inner = s.Types()
	case *avro.RecordSchema:
		for _, field := range s.Fields() {
			inner = append(inner, field.Type())
		}
	}
	for _, s := range inner {
		if err := c.check(s, depth+1); err != nil {
			return err
		}
	}
	c.sizes[s] = c.total - start
	return nil
}

func logicalOf(s avro.Schema) avro.LogicalSchema {
	if s, ok := s.(avro.LogicalTypeSchema); ok {
		return s.Logical()
	}
	return nil
}
