package record

import (
	"encoding/binary"
	"errors"
)

var (
	errTruncated = errors.New("it ends too early")
	errTrailing  = errors.New("bytes follow its end")
	errBadVarint = errors.New("it holds a malformed integer")
)

// cursor reads binary input. After the first failure every read returns zero,
// so callers check err once, and in the condition of every loop.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) fail(err error) {
	if c.err == nil {
		c.rest, c.err = nil, err
	}
}

// finish returns the first failure, counting unread input as one.
func (c *cursor) finish() error {
	if len(c.rest) > 0 {
		c.fail(errTrailing)
	}
	return c.err
}

// take returns the next n bytes without copying them.
func (c *cursor) take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.fail(errTruncated)
		return nil
	}
	b := c.rest[:n:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) takeAll() []byte { return c.take(uint64(len(c.rest))) }

// sized returns bytes written by [appendSized].
func (c *cursor) sized() []byte { return c.take(c.uvarint()) }

func (c *cursor) uint8() uint8 { return uint8(c.littleEndian(1)) }

func (c *cursor) littleEndian(size uint64) uint64 {
	var b [8]byte
	copy(b[:], c.take(size))
	return binary.LittleEndian.Uint64(b[:])
}

func (c *cursor) uvarint() uint64 {
	v, n := binary.Uvarint(c.rest)
	switch {
	case n == 0:
		c.fail(errTruncated)
	case n < 0:
		c.fail(errBadVarint)
	default:
		c.rest = c.rest[n:]
	}
	return v
}

// varint reads a zigzag integer.
func (c *cursor) varint() int64 {
	v := c.uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

func appendSized[T ~string | ~[]byte](b []byte, v T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(v))), v...)
}
