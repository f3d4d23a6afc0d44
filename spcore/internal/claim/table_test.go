package claim

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestATableAgreesWithAMap(t *testing.T) {
	random, want := rand.New(rand.NewPCG(1, 0)), map[uint64]*int{}
	var table Table[int]
	for i := range 200_000 {
		key := 1 + random.Uint64N(uint64(10+i/100))
		switch got := table.Get(key); {
		case got != want[key]:
			t.Fatalf("step %d: key %d has the wrong value", i, key)
		case got == nil:
			want[key] = &i
			table.Add(key, &i)
		default:
			delete(want, key)
			table.Delete(key)
		}
	}
	if n := len(slices.Collect(table.Values())); n != len(want) || table.Len() != n {
		t.Errorf("it yields %d values and counts %d, want %d", n, table.Len(), len(want))
	}
}
