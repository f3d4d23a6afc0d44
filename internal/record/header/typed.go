package header

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// A kind opens a typed value: structured data that keeps its Go types, which
// general formats such as CBOR do not. Journals store these numbers, so new
// kinds go at the end.
type kind byte

const (
	kindNil kind = iota
	kindBool
	kindString
	kindBytes
	kindFloat32
	kindFloat64
	kindInt
	kindInt8
	kindInt16
	kindInt32
	kindInt64
	kindUint
	kindUint8
	kindUint16
	kindUint32
	kindUint64
	kindDuration
	kindTime
	kindList
	kindMap
	kindStructured
	kindRational
	kindListOf
	kindMapOf
)

// goTypes holds the Go type of each kind that can be the item of a kindListOf
// or kindMapOf. The item kind kindNil stands for any.
var goTypes = [...]reflect.Type{
	kindNil:        reflect.TypeFor[any](),
	kindBool:       reflect.TypeFor[bool](),
	kindString:     reflect.TypeFor[string](),
	kindBytes:      reflect.TypeFor[[]byte](),
	kindFloat32:    reflect.TypeFor[float32](),
	kindFloat64:    reflect.TypeFor[float64](),
	kindInt:        reflect.TypeFor[int](),
	kindInt8:       reflect.TypeFor[int8](),
	kindInt16:      reflect.TypeFor[int16](),
	kindInt32:      reflect.TypeFor[int32](),
	kindInt64:      reflect.TypeFor[int64](),
	kindUint:       reflect.TypeFor[uint](),
	kindUint8:      reflect.TypeFor[uint8](),
	kindUint16:     reflect.TypeFor[uint16](),
	kindUint32:     reflect.TypeFor[uint32](),
	kindUint64:     reflect.TypeFor[uint64](),
	kindDuration:   reflect.TypeFor[time.Duration](),
	kindTime:       reflect.TypeFor[time.Time](),
	kindList:       reflect.TypeFor[[]any](),
	kindMap:        reflect.TypeFor[map[string]any](),
	kindStructured: reflect.TypeFor[opencdc.StructuredData](),
}

// maxPrealloc caps the room reserved on the word of a count from a peer.
const maxPrealloc = 64

func kindOf(t reflect.Type) (kind, bool) {
	i := slices.Index(goTypes[:], t)
	return kind(i), i >= 0
}

// AppendTyped appends data with its Go types.
func AppendTyped(b []byte, data opencdc.StructuredData) ([]byte, error) {
	return appendTyped(b, data, 0)
}

// ParseTyped returns the data that [AppendTyped] wrote, which aliases b.
func ParseTyped(b []byte) (opencdc.Data, error) {
	c := cursor.New(b)
	data := readInline(formTyped, &c)
	return data, c.Finish()
}

func appendTyped(b []byte, v any, depth int) ([]byte, error) {
	if depth > value.MaxDepth {
		return nil, value.DepthError(value.MaxDepth)
	}
	original := reflect.TypeOf(v)
	v, err := value.Basic(v)
	if err != nil {
		return nil, err
	}
	if container, ok := appendContainerKind(b, original); ok {
		return appendItems(container, v, depth)
	}

	switch v := v.(type) {
	case nil:
		return append(b, byte(kindNil)), nil
	case *big.Rat:
		num, denom := v.Num().Bytes(), v.Denom().Bytes()
		if max(len(num), len(denom)) > value.MaxNumberSize {
			return nil, value.ErrNumberSize
		}
		return cursor.AppendSized(cursor.AppendSized(appendBool(append(b, byte(kindRational)), v.Sign() < 0), num), denom), nil
	}

	k, _ := kindOf(reflect.TypeOf(v))
	b = append(b, byte(k))
	switch t := v.(type) {
	case bool:
		return appendBool(b, t), nil
	case string:
		return cursor.AppendSized(b, t), nil
	case []byte:
		return append(appendCount(b, len(t), t == nil), t...), nil
	case float32:
		return binary.LittleEndian.AppendUint32(b, math.Float32bits(t)), nil
	case float64:
		return binary.LittleEndian.AppendUint64(b, math.Float64bits(t)), nil
	case int, int8, int16, int32, int64, time.Duration:
		return binary.AppendVarint(b, reflect.ValueOf(v).Int()), nil
	case uint, uint8, uint16, uint32, uint64:
		return binary.AppendUvarint(b, reflect.ValueOf(v).Uint()), nil
	case time.Time:
		_, offset := t.Zone()
		b = binary.AppendUvarint(binary.AppendVarint(b, t.Unix()), uint64(t.Nanosecond()))
		return binary.AppendVarint(b, int64(offset)), nil
	default:
		return appendItems(b, v, depth)
	}
}

// appendContainerKind appends the kind of a container whose type [value.Basic]
// would forget. It reports false for other types.
func appendContainerKind(b []byte, t reflect.Type) ([]byte, bool) {
	switch {
	case t == goTypes[kindStructured]:
		return append(b, byte(kindStructured)), true
	case t == nil || t.Name() != "" || t == goTypes[kindBytes] || t == goTypes[kindList] || t == goTypes[kindMap]:
	case t.Kind() == reflect.Slice:
		item, ok := kindOf(t.Elem())
		return append(b, byte(kindListOf), byte(item)), ok
	case t.Kind() == reflect.Map && t.Key() == goTypes[kindString]:
		item, ok := kindOf(t.Elem())
		return append(b, byte(kindMapOf), byte(item)), ok
	}
	return b, false
}

// appendItems appends the count and items of a basic container.
func appendItems(b []byte, container any, depth int) (_ []byte, err error) {
	switch container := container.(type) {
	case []any:
		b = appendCount(b, len(container), container == nil)
		for _, item := range container {
			if b, err = appendTyped(b, item, depth+1); err != nil {
				return nil, err
			}
		}
	case map[string]any:
		b = appendCount(b, len(container), container == nil)
		for key, item := range container {
			if b, err = appendTyped(cursor.AppendSized(b, key), item, depth+1); err != nil {
				return nil, err
			}
		}
	default:
		b = appendCount(b, 0, true)
	}
	return b, nil
}

func appendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// appendCount appends 0 for nil, and otherwise n+1.
func appendCount(b []byte, n int, isNil bool) []byte {
	if isNil {
		return append(b, 0)
	}
	return binary.AppendUvarint(b, uint64(n)+1)
}

func readCount(c *cursor.Cursor) (n uint64, isNil bool) {
	n = c.Uvarint()
	return max(n, 1) - 1, n == 0
}

func readTyped(c *cursor.Cursor, depth int) any {
	if depth > value.MaxDepth {
		c.Fail(value.DepthError(value.MaxDepth))
		return nil
	}
	switch k := kind(c.Uint8()); k {
	case kindNil:
		return nil
	case kindBool:
		return c.Uint8() != 0
	case kindString:
		return string(c.Sized())
	case kindBytes:
		if n, isNil := readCount(c); !isNil {
			return c.Take(n)
		}
		return []byte(nil)
	case kindFloat32:
		return math.Float32frombits(uint32(c.LittleEndian(4)))
	case kindFloat64:
		return math.Float64frombits(c.LittleEndian(8))
	case kindInt, kindInt8, kindInt16, kindInt32, kindInt64, kindDuration:
		n := c.Varint()
		if goTypes[k].OverflowInt(n) {
			c.Fail(cursor.ErrBadVarint)
		}
		return reflect.ValueOf(n).Convert(goTypes[k]).Interface()
	case kindUint, kindUint8, kindUint16, kindUint32, kindUint64:
		n := c.Uvarint()
		if goTypes[k].OverflowUint(n) {
			c.Fail(cursor.ErrBadVarint)
		}
		return reflect.ValueOf(n).Convert(goTypes[k]).Interface()
	case kindTime:
		return readTime(c)
	case kindRational:
		return readRational(c)
	case kindList:
		return readList(c, kindNil, depth)
	case kindListOf:
		return readList(c, readItemKind(c), depth)
	case kindMap:
		return readMap(c, goTypes[kindMap], depth)
	case kindStructured:
		return readMap(c, goTypes[kindStructured], depth)
	case kindMapOf:
		return readMap(c, reflect.MapOf(goTypes[kindString], goTypes[readItemKind(c)]), depth)
	default:
		c.Fail(fmt.Errorf("value kind %d is unknown", k))
		return nil
	}
}

func readTime(c *cursor.Cursor) time.Time {
	t := time.Unix(c.Varint(), int64(c.Uvarint()))
	if offset := c.Varint(); offset != 0 {
		return t.In(time.FixedZone("", int(offset)))
	}
	return t.UTC()
}

func readRational(c *cursor.Cursor) *big.Rat {
	negative, num, denom := c.Uint8() != 0, c.Sized(), c.Sized()
	if max(len(num), len(denom)) > value.MaxNumberSize {
		c.Fail(value.ErrNumberSize)
		return nil
	}
	a, b := new(big.Int).SetBytes(num), new(big.Int).SetBytes(denom)
	if b.Sign() == 0 {
		c.Fail(errors.New("a denominator is zero"))
		return nil
	}
	if negative {
		a.Neg(a)
	}
	return new(big.Rat).SetFrac(a, b)
}

func readItemKind(c *cursor.Cursor) kind {
	k := kind(c.Uint8())
	if int(k) >= len(goTypes) {
		c.Fail(fmt.Errorf("item kind %d is unknown", k))
		return kindNil
	}
	return k
}

func readList(c *cursor.Cursor, item kind, depth int) any {
	t := reflect.SliceOf(goTypes[item])
	n, isNil := readCount(c)
	if isNil {
		return reflect.Zero(t).Interface()
	}
	list := reflect.MakeSlice(t, 0, int(min(n, uint64(c.Len()), maxPrealloc)))
	for ; n > 0 && c.Err() == nil; n-- {
		list = reflect.Append(list, readItem(c, t.Elem(), depth))
	}
	return list.Interface()
}

func readMap(c *cursor.Cursor, t reflect.Type, depth int) any {
	n, isNil := readCount(c)
	if isNil {
		return reflect.Zero(t).Interface()
	}
	object := reflect.MakeMapWithSize(t, int(min(n, maxPrealloc)))
	for ; n > 0 && c.Err() == nil; n-- {
		key := reflect.ValueOf(string(c.Sized()))
		object.SetMapIndex(key, readItem(c, t.Elem(), depth))
	}
	return object.Interface()
}

// readItem always returns a value that can be assigned to want.
func readItem(c *cursor.Cursor, want reflect.Type, depth int) reflect.Value {
	item := reflect.ValueOf(readTyped(c, depth+1))
	switch {
	case item.IsValid() && item.Type().AssignableTo(want):
		return item
	case item.IsValid() || want != goTypes[kindNil]:
		c.Fail(fmt.Errorf("an item is not of type %v", want))
	}
	return reflect.Zero(want)
}
