package journal

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/matryer/is"
)

const benchBatch, benchEntrySize = 1000, 200

func BenchmarkAppend(b *testing.B) {
	is := is.New(b)
	j := open(b, b.TempDir(), 1<<40)
	entries := numbered(1, benchBatch, benchEntrySize)
	b.SetBytes(benchBatch * benchEntrySize)
	b.ReportAllocs()
	for b.Loop() {
		is.NoErr(j.Append(ended, entries))
	}
	b.ReportMetric(float64(b.N*benchBatch)/b.Elapsed().Seconds(), "entries/s")
}

// BenchmarkAppendReadRelease takes each batch through its whole life, in turn.
func BenchmarkAppendReadRelease(b *testing.B) {
	is := is.New(b)
	j := open(b, b.TempDir(), 1<<30)
	entries := numbered(1, benchBatch, benchEntrySize)
	for b.Loop() {
		is.NoErr(j.Append(ended, entries))
		first, read := drain(b, j)
		for i := range uint64(len(read)) {
			is.NoErr(j.Release(first + i))
		}
	}
	b.ReportMetric(float64(b.N*benchBatch)/b.Elapsed().Seconds(), "entries/s")
}

func BenchmarkOpen(b *testing.B) {
	for _, megabytes := range []int{100, 1000} {
		b.Run(fmt.Sprintf("%dMB", megabytes), func(b *testing.B) {
			is := is.New(b)
			dir, opts := b.TempDir(), Options{MaxSize: 1 << 40}
			j := open(b, dir, opts.MaxSize)
			entries := numbered(1, benchBatch, benchEntrySize)
			for range megabytes * 1e6 / (benchBatch * benchEntrySize) {
				is.NoErr(j.Append(ended, entries))
			}
			is.NoErr(j.Close())

			b.ReportAllocs()
			for b.Loop() {
				j, err := Open(dir, opts)
				is.NoErr(err)
				is.NoErr(j.Close())
			}

			before := liveHeap()
			open(b, dir, opts.MaxSize)
			b.ReportMetric(liveHeap()-before, "heap-B")
		})
	}
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
