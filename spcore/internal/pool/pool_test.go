package pool

import (
	"testing"

	"github.com/matryer/is"
)

func TestGetFitsAndWastesAtMostHalf(t *testing.T) {
	is := is.New(t)
	for shift := range 26 {
		for _, size := range []int{1<<shift - 1, 1 << shift, 1<<shift + 1<<shift/16, 1<<shift + 1<<shift/16 + 1} {
			b := Get(size)
			is.True(len(b.Bytes) >= size)
			is.True(len(b.Bytes) <= max(2*size, classSize(0)))
			b.Release()
		}
	}
}

func TestReleasingTwicePanics(t *testing.T) {
	b := Get(classSize(len(classes)))
	b.Retain().Release()
	b.Release()
	defer func() { is.New(t).True(recover() != nil) }()
	b.Release()
}
