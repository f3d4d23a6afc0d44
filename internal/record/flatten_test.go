package record

import (
	"runtime"
	"strings"
	"testing"

	"github.com/matryer/is"
)

// Work that grows with depth times size shows in what is allocated.
func TestDeepRecordCostsNoMoreThanItsSize(t *testing.T) {
	const depth, size = 2990, 300_000
	for name, wrap := range map[string]func(any) any{
		"objects":    func(v any) any { return map[string]any{"a": v} },
		"structured": func(v any) any { return object{"a": v} },
		"lists":      func(v any) any { return []any{v} },
	} {
		var v any = strings.Repeat("x", size)
		for range depth {
			v = wrap(v)
		}
		rec := withAfter(object{"a": v})
		want := asJSON(t, rec.Payload.After)
		for _, e := range []*Encoder{{}, {Compact: true}, {WholeRecord: true}} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			head, payload := encode(t, e, rec)
			got := (&Decoder{Builtin: true}).Decode(t.Context(), head, payload)
			runtime.ReadMemStats(&after)
			if allocated := after.TotalAlloc - before.TotalAlloc; allocated > depth*size/4 {
				t.Errorf("%s, whole record %t: %d MiB were allocated", name, e.WholeRecord, allocated>>20)
			}
			is.New(t).True(strings.Contains(asJSON(t, got.Payload.After), want))
			is.New(t).Equal(asJSON(t, rec.Payload.After), want) // it is still Conduit's
		}
	}
}
