// Package pool recycles reference-counted byte buffers.
package pool

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

const (
	minShift = 6  // 64 B
	maxShift = 24 // 16 MiB
	// Each doubling of the size has so many classes, so that a buffer wastes little.
	steps    = 4
	unpooled = -1

	page, cacheLine = 4 << 10, 64
)

var classes [(maxShift-minShift)*steps + 1]sync.Pool

// Buffer is memory that goes back to the pool with its last reference.
type Buffer struct {
	// Bytes is all of the memory. It holds whatever its last user left there.
	Bytes []byte

	refs  atomic.Int32
	class int8
}

// classSize is a round size and about a sixteenth, so that a message of that size
// still fits once its framing is added.
func classSize(class int) int {
	return roundSize(class)*17/16 - skew(class)
}

func roundSize(class int) int { return (steps + class%steps) << (minShift + class/steps) / steps }

// skew keeps large buffers off the page boundary at which Go allocates them.
// From there a round message and its prefix would put the kernel's pages a few bytes
// into ours, and AMD's Zen 3 copies much slower at such a distance (glibc bug 30994).
func skew(class int) int {
	if roundSize(class) < page {
		return 0
	}
	return cacheLine
}

func classOf(size int) int {
	class := max(bits.Len(uint(size))-1-minShift, 0) * steps
	for class < len(classes) && size > classSize(class) {
		class++
	}
	return class
}

// Size returns the length of the buffer that Get returns for size.
func Size(size int) int {
	if class := classOf(size); class < len(classes) {
		return classSize(class)
	}
	return size
}

// Get returns a buffer of at least size bytes, with one reference.
func Get(size int) *Buffer {
	class := classOf(size)
	var b *Buffer
	if class >= len(classes) {
		b = &Buffer{Bytes: make([]byte, size), class: unpooled}
	} else if b, _ = classes[class].Get().(*Buffer); b == nil {
		b = &Buffer{Bytes: make([]byte, skew(class)+classSize(class))[skew(class):], class: int8(class)}
	}
	b.refs.Store(1)
	return b
}

// Retain adds a reference and returns b.
func (b *Buffer) Retain() *Buffer {
	b.refs.Add(1)
	return b
}

// RetainN adds n references at the cost of one.
func (b *Buffer) RetainN(n int) { b.refs.Add(int32(n)) }

// Release drops a reference. It does nothing to a nil buffer.
func (b *Buffer) Release() {
	if b == nil {
		return
	}
	switch refs := b.refs.Add(-1); {
	case refs < 0:
		panic("spcore: buffer released twice")
	case refs == 0 && b.class != unpooled:
		classes[b.class].Put(b)
	}
}
