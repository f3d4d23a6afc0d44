package pool

import (
	"reflect"
	"testing"

	"github.com/matryer/is"
)

func TestGetFitsAndWastesLittle(t *testing.T) {
	is := is.New(t)
	for shift := range 26 {
		for _, size := range []int{1<<shift - 1, 1 << shift, 1<<shift + 1<<shift/16, 1<<shift + 1<<shift/16 + 1, 3 << shift / 2} {
			b := Get(size)
			is.True(len(b.Bytes) >= size)
			is.True(len(b.Bytes) <= max(size+size/3, classSize(0)))
			b.Release()
		}
	}
}

func TestLargeBuffersHoldARoundMessageAndStartInsideAPage(t *testing.T) {
	is := is.New(t)
	const framing = 128
	for size := 32 << 10; size <= 1<<maxShift; size *= 2 {
		b := Get(size + framing)
		is.True(len(b.Bytes) <= size+size/16)
		is.Equal(int(reflect.ValueOf(b.Bytes).Pointer()%page), cacheLine)
		b.Release()
	}
}

func TestReleasingTwicePanics(t *testing.T) {
	b := Get(classSize(len(classes)))
	b.Retain().RetainN(2)
	for range 4 {
		b.Release()
	}
	defer func() { is.New(t).True(recover() != nil) }()
	b.Release()
}
