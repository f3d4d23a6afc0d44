package record

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	conduitavro "github.com/conduitio/conduit-commons/schema/avro"
	"github.com/hamba/avro/v2"
)

// Limits on one schema. Past them the Avro libraries overflow the stack, or
// take time and memory out of all proportion to the schema's text.
const (
	maxSchemaSize   = 256 << 10
	maxSchemaTypes  = 10_000 // with every reference written out
	maxSchemaDepth  = 2 * maxDepth
	maxFixedSize    = 64 << 10
	maxDecimalScale = 1000
	maxDefaultItems = 64

	fixedBytesPerType = 256 // hamba/avro allocates a fixed for each codec it builds
)

// Limits on a set of schemas.
const (
	maxSchemas      = 1024
	maxSchemaWeight = 32 << 20
)

var errAvroInexact = errors.New("the Avro schema would change a value")

// avroSchema is a schema that is self-contained and within the limits.
type avroSchema struct {
	text   string
	root   avro.Schema
	sizes  map[avro.Schema]int // the number of types within each type
	weight int                 // a measure of the memory that the schema ties up

	serde *conduitavro.Serde // see conduitSerde
}

// parseSchema checks text without touching hamba/avro's global state.
func parseSchema(text []byte) (*avroSchema, error) {
	if len(text) > maxSchemaSize {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(text), maxSchemaSize)
	}
	tree, err := jsonReader{number: nearestFloat, maxDepth: 2 * maxSchemaDepth}.object(text)
	if err != nil {
		return nil, err
	}
	// The parser expands defaults, which is safe only once the types are counted.
	if err := removeDefaults(map[string]any(tree)); err != nil {
		return nil, err
	}
	bare, err := appendJSON(nil, tree, 0)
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
	return &avroSchema{text: string(text), root: root, sizes: types.sizes, weight: len(text) + typeWeight*types.total}, nil
}

func parseAlone(text []byte) (avro.Schema, error) {
	return guard(func() (avro.Schema, error) { return avro.ParseBytesWithCache(text, "", &avro.SchemaCache{}) })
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

// conduitSerde returns the codec that Conduit's connectors use. Making one
// grows global caches for good, so a peer's schema must be admitted first.
func (s *avroSchema) conduitSerde() (_ *conduitavro.Serde, err error) {
	if s.serde == nil {
		s.serde, err = guard(func() (*conduitavro.Serde, error) { return conduitavro.Parse([]byte(s.text)) })
	}
	return s.serde, err
}

// encode returns data as Avro, provided that it reads back the same: the
// library drops unknown fields and nanoseconds without a word.
func (s *avroSchema) encode(data opencdc.StructuredData) (opencdc.RawData, error) {
	serde, err := s.conduitSerde()
	if err != nil {
		return nil, err
	}
	if data, err = rewrite(data, avroLeaf); err != nil { // a copy, which Marshal may change
		return nil, err
	}
	want, err := appendJSON(nil, data, 0)
	if err != nil {
		return nil, err
	}
	encoded, err := guard(func() ([]byte, error) { return serde.Marshal(data) })
	if err != nil {
		return nil, err
	}
	decoded, err := s.decode(encoded)
	if err != nil {
		return nil, err
	}
	if got, err := appendJSON(nil, decoded, 0); err != nil || !bytes.Equal(got, want) {
		return nil, errAvroInexact
	}
	return encoded, nil
}

// encodePart returns the data of p with all that is structured encoded.
func (s *avroSchema) encodePart(p *part) (_ [2]opencdc.Data, err error) {
	out := p.data
	for i, data := range out {
		if data, ok := data.(opencdc.StructuredData); ok {
			if out[i], err = s.encode(data); err != nil {
				return p.data, err
			}
		}
	}
	return out, nil
}

// avroLeaf replaces a basic value with an equal one that Avro can hold.
func avroLeaf(v any) any {
	switch t := v.(type) {
	case time.Time:
		return t.UTC()
	case uint:
		return avroLeaf(uint64(t))
	case uint64:
		if t <= math.MaxInt64 {
			return int64(t)
		}
	}
	return v
}

// schemaCache remembers the outcome of parseSchema. It empties when it is full.
type schemaCache struct {
	outcomes map[string]parseOutcome
	weight   int
}

type parseOutcome struct {
	schema *avroSchema
	err    error
}

func (c *schemaCache) parse(text []byte) (*avroSchema, error) {
	if o, ok := c.outcomes[string(text)]; ok {
		return o.schema, o.err
	}
	if c.outcomes == nil || len(c.outcomes) >= maxSchemas || c.weight >= maxSchemaWeight {
		*c = schemaCache{outcomes: map[string]parseOutcome{}}
	}
	s, err := parseSchema(text)
	if err != nil {
		err = fmt.Errorf("unusable Avro schema: %w", err)
		c.outcomes[string(text)] = parseOutcome{err: err}
		c.weight += len(text)
		return nil, err
	}
	c.outcomes[s.text] = parseOutcome{schema: s}
	c.weight += s.weight
	return s, nil
}
