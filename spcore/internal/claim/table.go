package claim

import (
	"iter"
	"math/bits"
	"math/rand/v2"
)

// minSlots is the size of the smallest table.
const minSlots = 64

// Table maps keys other than [EveryKey] to values. Its zero value is empty.
//
// A router adds and deletes a key for most messages. Keys are hashes already, so
// open addressing with no further hash does that in a fraction of a map's time.
type Table[V any] struct {
	slots []slot[V] // a power of two, of which at most half are used
	used  int
	// factor is odd and random, so that no data can be made to collide.
	factor uint64
	shift  uint8
}

type slot[V any] struct {
	key   uint64
	value *V
}

// Len returns the number of keys.
func (t *Table[V]) Len() int { return t.used }

func (t *Table[V]) home(key uint64) int { return int(key * t.factor >> (t.shift & 63)) }

// find returns the slot that has key, or the free one where it would go.
func (t *Table[V]) find(key uint64) int {
	i := t.home(key)
	for t.slots[i].key != key && t.slots[i].key != EveryKey {
		i = (i + 1) & (len(t.slots) - 1)
	}
	return i
}

// Get returns nil for a key that is not there.
func (t *Table[V]) Get(key uint64) *V {
	if t.used == 0 {
		return nil
	}
	return t.slots[t.find(key)].value
}

// Add adds a key that is not there.
func (t *Table[V]) Add(key uint64, value *V) {
	if 2*t.used >= len(t.slots) {
		t.resize(max(2*len(t.slots), minSlots))
	}
	t.slots[t.find(key)] = slot[V]{key, value}
	t.used++
}

func (t *Table[V]) resize(size int) {
	old := t.slots
	t.slots, t.factor, t.shift = make([]slot[V], size), rand.Uint64()|1, uint8(bits.LeadingZeros64(uint64(size-1)))
	for _, s := range old {
		if s.key != EveryKey {
			t.slots[t.find(s.key)] = s
		}
	}
}

// Delete removes a key that is there. It moves up the keys that had been pushed past it.
func (t *Table[V]) Delete(key uint64) {
	mask, free := len(t.slots)-1, t.find(key)
	for i := (free + 1) & mask; t.slots[i].key != EveryKey; i = (i + 1) & mask {
		if (i-t.home(t.slots[i].key))&mask >= (i-free)&mask {
			t.slots[free], free = t.slots[i], i
		}
	}
	t.slots[free] = slot[V]{}
	t.used--
}

// Values yields the values in no special order. The table must not change meanwhile.
func (t *Table[V]) Values() iter.Seq[*V] {
	return func(yield func(*V) bool) {
		for _, s := range t.slots {
			if s.key != EveryKey && !yield(s.value) {
				return
			}
		}
	}
}
