// Package cursor reads binary input that may be damaged.
package cursor

import (
	"encoding/binary"
	"errors"
)

var (
	errTruncated = errors.New("it ends too early")
	errTrailing  = errors.New("bytes follow its end")
	// ErrBadVarint is the failure for an integer that is too long for its type.
	ErrBadVarint = errors.New("it holds a malformed integer")
)

// A Cursor reads binary input. After the first failure every read returns zero,
// so callers check Err once, and in the condition of every loop.
type Cursor struct {
	rest []byte
	err  error
}

// New returns a cursor at the start of b.
func New(b []byte) Cursor { return Cursor{rest: b} }

// Len returns the number of unread bytes.
func (c *Cursor) Len() int { return len(c.rest) }

// Err returns the first failure.
func (c *Cursor) Err() error { return c.err }

// Fail ends the reading, unless it has failed already.
func (c *Cursor) Fail(err error) {
	if c.err == nil {
		c.rest, c.err = nil, err
	}
}

// Finish returns the first failure, counting unread input as one.
func (c *Cursor) Finish() error {
	if len(c.rest) > 0 {
		c.Fail(errTrailing)
	}
	return c.err
}

// Take returns the next n bytes without copying them.
func (c *Cursor) Take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.Fail(errTruncated)
		return nil
	}
	b := c.rest[:n:n]
	c.rest = c.rest[n:]
	return b
}

// TakeAll returns the unread bytes without copying them.
func (c *Cursor) TakeAll() []byte { return c.Take(uint64(len(c.rest))) }

// Sized returns bytes written by [AppendSized].
func (c *Cursor) Sized() []byte { return c.Take(c.Uvarint()) }

// Uint8 reads one byte.
func (c *Cursor) Uint8() uint8 {
	if b := c.Take(1); b != nil {
		return b[0]
	}
	return 0
}

// LittleEndian reads an integer of up to 8 bytes.
func (c *Cursor) LittleEndian(size uint64) uint64 {
	var b [8]byte
	copy(b[:], c.Take(size))
	return binary.LittleEndian.Uint64(b[:])
}

// Uvarint reads an unsigned LEB128 integer.
func (c *Cursor) Uvarint() uint64 {
	v, n := binary.Uvarint(c.rest)
	switch {
	case n == 0:
		c.Fail(errTruncated)
	case n < 0:
		c.Fail(ErrBadVarint)
	default:
		c.rest = c.rest[n:]
	}
	return v
}

// Varint reads a zigzag integer.
func (c *Cursor) Varint() int64 {
	v := c.Uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

// AppendSized appends v behind its length.
func AppendSized[T ~string | ~[]byte](b []byte, v T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(v))), v...)
}
