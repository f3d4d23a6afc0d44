package avro

import (
	"math"
	"math/big"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	conduitavro "github.com/conduitio/conduit-commons/schema/avro"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// conduitSerde returns the codec that Conduit's connectors use. Making one
// grows global caches for good, so the number of schemas that get here must be bounded.
func (s *Schema) conduitSerde() (_ *conduitavro.Serde, err error) {
	if s.serde == nil {
		s.serde, err = foreign.Call(func() (*conduitavro.Serde, error) { return conduitavro.Parse([]byte(s.text)) })
	}
	return s.serde, err
}

// Encode returns data as Avro. Like Conduit, it drops unknown fields and
// nanoseconds without a word.
func (s *Schema) Encode(data opencdc.StructuredData) ([]byte, error) {
	serde, err := s.conduitSerde()
	if err != nil {
		return nil, err
	}
	if data, err = value.Rewrite(data, Leaf); err != nil { // a copy, which Marshal may change
		return nil, err
	}
	return foreign.Call(func() ([]byte, error) { return serde.Marshal(data) })
}

// DecodeAsConduit decodes data as the SDK's destination middleware does, which
// refuses some valid Avro. The data must have passed [Schema.Check].
func (s *Schema) DecodeAsConduit(data []byte) (opencdc.StructuredData, error) {
	serde, err := s.conduitSerde()
	if err != nil {
		return nil, err
	}
	return foreign.Call(func() (decoded opencdc.StructuredData, err error) {
		err = serde.Unmarshal(data, &decoded)
		return decoded, err
	})
}

// Leaf replaces a basic value with an equal one that Avro can hold.
func Leaf(v any) any {
	switch t := v.(type) {
	case time.Time:
		return t.UTC()
	case uint:
		return Leaf(uint64(t))
	case uint64:
		if t <= math.MaxInt64 {
			return int64(t)
		}
		return new(big.Rat).SetUint64(t)
	}
	return v
}
