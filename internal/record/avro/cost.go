package avro

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hamba/avro/v2"
)

// Conduit writes out every reference and default of a schema, so a short text
// can overflow its stack or take gigabytes. All of that is counted as types.
const (
	maxTypes = 200_000

	levelsPerType     = 32   // Conduit copies the path to each union
	fixedBytesPerType = 256  // hamba/avro allocates a fixed for each codec and default
	pairsPerType      = 1024 // it prints fields, branches and symbols in quadratic time
	digitsPerType     = 2048 // and raises ten to the scale of each decimal
)

var errTooLarge = fmt.Errorf("it is recursive, or expands to more than %d types", maxTypes)

// cost is what a schema asks of those who use it.
type cost struct {
	types  int
	sizes  map[avro.Schema]int // the share of types within each type
	digits int                 // the sum of its decimals' scales
}

func (c *cost) add(types int) error {
	if types < 0 || types > maxTypes-c.types {
		return errTooLarge
	}
	c.types += types
	return nil
}

// addOwn counts s without the types within it.
func (c *cost) addOwn(s avro.Schema, depth int) error {
	types := 1 + depth/levelsPerType + scaleOf(s)/digitsPerType
	members := 0
	switch s := s.(type) {
	case *avro.FixedSchema:
		if s.Size() < 0 {
			return errors.New("a fixed type has a negative size")
		}
		types += s.Size() / fixedBytesPerType
	case *avro.RecordSchema:
		members = len(s.Fields())
	case *avro.UnionSchema:
		members = len(s.Types())
	case *avro.EnumSchema:
		members = len(s.Symbols())
	}
	return c.add(types + members/pairsPerType*members)
}

// addType walks s as Conduit does, following every reference.
func (c *cost) addType(s avro.Schema, depth int) error {
	if scaleOf(s) > maxScale {
		return fmt.Errorf("a decimal has a scale above %d", maxScale)
	}
	start := c.types
	if err := c.addOwn(s, depth); err != nil {
		return err
	}
	c.digits += scaleOf(s)

	var inner []avro.Schema
	switch s := s.(type) {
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
			if err := c.addValues(field.Type(), defaultsOf(field), depth); err != nil {
				return err
			}
		}
	}
	for _, s := range inner {
		if err := c.addType(s, depth+1); err != nil {
			return err
		}
	}
	c.sizes[s] = c.types - start
	return nil
}

// addValues walks defaults of type s as the parser does, which fills in the
// fields that they leave out.
func (c *cost) addValues(s avro.Schema, values []any, depth int) error {
	for _, v := range values {
		if err := c.addValue(s, v, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (c *cost) addValue(s avro.Schema, v any, depth int) error {
	if err := c.addOwn(s, depth); err != nil {
		return err
	}
	list, _ := v.([]any)
	object, _ := v.(map[string]any)
	switch s := s.(type) {
	case *avro.RefSchema:
		return c.addValue(s.Schema(), v, depth+1)
	case *avro.UnionSchema:
		if len(s.Types()) > 0 {
			return c.addValue(s.Types()[0], v, depth+1)
		}
	case *avro.ArraySchema:
		return c.addValues(s.Items(), list, depth)
	case *avro.MapSchema:
		return c.addValues(s.Values(), slices.Collect(maps.Values(object)), depth)
	case *avro.RecordSchema:
		for _, field := range s.Fields() {
			values := defaultsOf(field)
			if given, ok := object[field.Name()]; ok || values == nil {
				values = []any{given}
			}
			if err := c.addValues(field.Type(), values, depth); err != nil {
				return err
			}
		}
	}
	return nil
}

// maxScale admits what Conduit's Postgres source makes of a numeric with no scale: 65,531.
const maxScale = 1<<16 - 1

// scaleOf returns the scale of a decimal, and 0 for other types.
func scaleOf(s avro.Schema) int {
	if s, ok := s.(avro.LogicalTypeSchema); ok {
		if decimal, ok := s.Logical().(*avro.DecimalLogicalSchema); ok {
			return decimal.Scale()
		}
	}
	return 0
}
