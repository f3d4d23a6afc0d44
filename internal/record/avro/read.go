package avro

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/hamba/avro/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// Nulls, records and names take no bytes in Avro, so a little data can expand
// to gigabytes. Reading draws on a budget, roughly in bytes of memory.
const (
	baseBudget    = 4 << 20
	budgetPerByte = 512
	maxBudget     = 512 << 20

	valueCost  = 16
	objectCost = 256
	// For each item of an array or map, Conduit's decoder may walk the item's
	// whole schema, however little of it the item uses.
	itemTypeCost = 8
)

var errExpansion = errors.New("it expands to too much for its size")

// ErrNotObject is the error for Avro data that cannot be structured data.
var ErrNotObject = errors.New("unreadable Avro data: it is not a record")

// Check reports whether data is whole, and takes time and memory in proportion
// to its size. hamba/avro allocates whatever a count claims and accepts
// truncated data, so it must see only what has passed here.
func (s *Schema) Check(data []byte) error {
	_, err := s.read(data, false)
	return err
}

// Decode is [Schema.Check] that also returns the data, in basic values.
func (s *Schema) Decode(data []byte) (opencdc.StructuredData, error) {
	v, err := s.read(data, true)
	if err != nil {
		return nil, err
	}
	object, ok := v.(map[string]any)
	if !ok {
		return nil, ErrNotObject
	}
	return object, nil
}

// DecodeFields is [Schema.Decode] that adds the wanted fields to object. Of a map it adds all.
func (s *Schema) DecodeFields(data []byte, object opencdc.StructuredData, wanted func(name string) bool) error {
	root, ok := s.root.(*avro.RecordSchema)
	if !ok {
		all, err := s.Decode(data)
		maps.Copy(object, all)
		return err
	}
	r := s.reader(data)
	for _, field := range root.Fields() {
		r.keep = wanted(field.Name())
		if item := r.value(field.Type()); r.keep {
			object[field.Name()] = item
		}
	}
	return r.finish()
}

func (s *Schema) read(data []byte, keep bool) (any, error) {
	r := s.reader(data)
	r.keep = keep
	v := r.value(s.root)
	return v, r.finish()
}

func (s *Schema) reader(data []byte) reader {
	// The schema was admitted with each of its types, so one value of each is free.
	free := int64(baseBudget + s.digits + len(s.text) + objectCost*s.types)
	return reader{Cursor: cursor.New(data), sizes: s.sizes, budget: min(free+budgetPerByte*int64(len(data)), maxBudget)}
}

func (r *reader) finish() error {
	if err := r.Finish(); err != nil {
		return fmt.Errorf("unreadable Avro data: %w", err)
	}
	return nil
}

type reader struct {
	cursor.Cursor
	keep   bool // false saves building what nobody will look at
	sizes  map[avro.Schema]int
	budget int64
}

func (r *reader) spend(cost int) {
	r.budget -= int64(cost)
	if r.budget < 0 {
		r.Fail(errExpansion)
	}
}

func (r *reader) value(s avro.Schema) any {
	r.spend(valueCost)
	if r.Err() != nil {
		return nil
	}
	switch s := s.(type) {
	case *avro.PrimitiveSchema:
		return r.primitive(s)
	case *avro.FixedSchema:
		return r.bytesOrDecimal(r.Take(uint64(s.Size())), s.Logical())
	case *avro.RefSchema:
		return r.value(s.Schema())
	case *avro.EnumSchema:
		symbol := choose(r, s.Symbols())
		r.spend(len(symbol))
		return symbol
	case *avro.UnionSchema:
		return r.value(choose(r, s.Types()))
	case *avro.RecordSchema:
		object := r.object(len(s.Fields()))
		for _, field := range s.Fields() {
			r.spend(len(field.Name()))
			if item := r.value(field.Type()); r.keep {
				object[field.Name()] = item
			}
		}
		return object
	case *avro.ArraySchema:
		list := []any{}
		r.blocks(s.Items(), func() {
			if item := r.value(s.Items()); r.keep {
				list = append(list, item)
			}
		})
		return list
	case *avro.MapSchema:
		object := r.object(0)
		r.blocks(s.Values(), func() {
			if key, item := r.bytes(), r.value(s.Values()); r.keep {
				object[string(key)] = item
			}
		})
		return object
	default:
		return nil
	}
}

func (r *reader) object(size int) map[string]any {
	r.spend(objectCost)
	if !r.keep {
		return nil
	}
	return make(map[string]any, size)
}

func (r *reader) primitive(s *avro.PrimitiveSchema) any {
	switch s.Type() {
	case avro.Boolean:
		b := r.Uint8()
		if b > 1 {
			r.Fail(errors.New("a boolean is neither 0 nor 1"))
		}
		return b == 1
	case avro.Int:
		return r.integer(r.int32(), s.Logical())
	case avro.Long:
		return r.integer(r.Varint(), s.Logical())
	case avro.Float:
		return math.Float32frombits(uint32(r.LittleEndian(4)))
	case avro.Double:
		return math.Float64frombits(r.LittleEndian(8))
	case avro.String:
		if b := r.bytes(); r.keep {
			return string(b)
		}
		return nil
	case avro.Bytes:
		return r.bytesOrDecimal(r.bytes(), s.Logical())
	default:
		return nil
	}
}

func (r *reader) int32() int64 {
	const maxSize = 5
	before := r.Len()
	n := r.Varint()
	if n != int64(int32(n)) || before-r.Len() > maxSize {
		r.Fail(cursor.ErrBadVarint)
	}
	return n
}

// bytes fails on a negative length too, which becomes a huge one.
func (r *reader) bytes() []byte { return r.Take(uint64(r.Varint())) }

// blocks calls read once for each item of an array or map.
func (r *reader) blocks(item avro.Schema, read func()) {
	cost := itemTypeCost * r.sizes[item]
	for n := r.int32(); n != 0 && r.Err() == nil; n = r.int32() {
		if n < 0 {
			n = -n
			r.Varint() // the block's size in bytes
		}
		for ; n > 0 && r.Err() == nil; n-- {
			r.spend(cost)
			read()
		}
	}
}

// choose reads the index of an enum symbol or a union branch.
func choose[T any](r *reader, options []T) (chosen T) {
	i := r.int32()
	if i < 0 || i >= int64(len(options)) {
		r.Fail(fmt.Errorf("index %d is outside its enum or union", i))
		return chosen
	}
	return options[i]
}

func (r *reader) bytesOrDecimal(b []byte, logical avro.LogicalSchema) any {
	decimal, ok := logical.(*avro.DecimalLogicalSchema)
	if !ok && !r.keep {
		return nil
	} else if !ok {
		return b
	}
	if len(b) > value.MaxNumberSize {
		r.Fail(value.ErrNumberSize)
		return nil
	}
	r.spend(decimal.Scale())
	if !r.keep {
		return nil
	}
	unscaled := new(big.Int).SetBytes(b)
	if len(b) > 0 && b[0] >= 0x80 { // two's complement
		unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
	}
	return new(big.Rat).SetFrac(unscaled, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(decimal.Scale())), nil))
}

func (r *reader) integer(n int64, logical avro.LogicalSchema) any {
	if !r.keep {
		return nil
	}
	if logical == nil {
		return n
	}
	switch logical.Type() {
	case avro.Date:
		const secondsPerDay = 24 * 60 * 60
		return time.Unix(n*secondsPerDay, 0).UTC()
	case avro.TimeMillis:
		return time.Duration(n) * time.Millisecond
	case avro.TimeMicros:
		return time.Duration(n) * time.Microsecond
	case avro.TimestampMillis, avro.LocalTimestampMillis:
		return time.UnixMilli(n).UTC()
	case avro.TimestampMicros, avro.LocalTimestampMicros:
		return time.UnixMicro(n).UTC()
	default:
		return n
	}
}
