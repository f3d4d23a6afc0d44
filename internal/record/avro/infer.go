package avro

import (
	"errors"

	"github.com/conduitio/conduit-commons/opencdc"
	conduitavro "github.com/conduitio/conduit-commons/schema/avro"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// maxEffort keeps inference to about a second.
const maxEffort = 4 << 20

// Infer returns the schema that Conduit infers for sample. Nested objects
// become records, or else maps.
func Infer(sample opencdc.StructuredData, records bool) ([]byte, error) {
	sample, err := value.Rewrite(sample, func(v any) any {
		if object, ok := v.(map[string]any); ok && records {
			return opencdc.StructuredData(object)
		}
		return Leaf(v)
	})
	if err != nil {
		return nil, err
	}
	if effort(sample, 1) > maxEffort {
		return nil, errors.New("it is too wide or too deep to infer a schema")
	}
	serde, err := foreign.Call(func() (*conduitavro.Serde, error) { return conduitavro.SerdeForType(sample) })
	if err != nil {
		return nil, err
	}
	return []byte(serde.String()), nil
}

// effort estimates the part of Conduit's inference that is not linear: it
// prints each type again at every level above it, and a record at every field.
func effort(v any, depth int64) (sum int64) {
	const fieldSize, bytesPerEffort = 32, 256
	switch v := v.(type) {
	case opencdc.StructuredData:
		for name := range v {
			sum += int64(len(v)) * int64(fieldSize+len(name))
		}
		return sum*depth/bytesPerEffort + effort(map[string]any(v), depth)
	case map[string]any:
		for _, item := range v {
			sum += effort(item, depth+1)
		}
	case []any:
		for _, item := range v {
			sum += effort(item, depth+1)
		}
	default:
		return 0
	}
	return sum + depth*depth*(1+depth/8)
}
