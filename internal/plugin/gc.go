package plugin

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
)

const (
	// A collection waits until the heap has reached minHeap, and has grown by minHeadroom.
	minHeap     = 32 << 20
	minHeadroom = 8 << 20
	// goMinHeap is the heap below which Go does not collect. GOGC scales it too.
	goMinHeap = 4 << 20
)

// tuned is set if the collector is ours to run, which it is not in a builtin.
var tuned atomic.Bool

// tuneCollector spaces out collections by what they cost, unless the user has set GOGC.
//
// By default Go lets garbage grow as large as the live heap. Ours is either tiny,
// and collected at every few MB, or full of messages that wait for their ack.
// Those hold no pointers and cost nothing to mark, so they earn no headroom.
func tuneCollector() {
	if os.Getenv("GOGC") == "" {
		tuned.Store(true)
		setHeadroom()
	}
}

// CollectAfter is called when a record of size bytes has been passed on. Each copy of
// a large one takes much of the headroom, and more would pile up while a collection
// ran beside them. So it waits for one, which takes far less time than the copies did.
func CollectAfter(size int) {
	if size >= minHeadroom/8 && tuned.Load() {
		runtime.GC()
	}
}

// setHeadroom sets GOGC for the heap that the last collection left, and runs again after the next.
func setHeadroom() {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	metrics.Read(heap)
	debug.SetGCPercent(gcPercent(heap[0].Value.Uint64(), heap[1].Value.Uint64()))
	// An object with a pointer has a slot of its own, so the next collection frees it.
	runtime.AddCleanup(new(*byte), func(struct{}) { setHeadroom() }, struct{}{})
}

func gcPercent(live, scanned uint64) int {
	live = max(live, goMinHeap)
	goal := max(live+minHeadroom+scanned, minHeap)
	return int(max(100*(goal-live)/live, 1))
}
