package outbox

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// TestAgainstModel compares random use of an outbox with a plain list of messages.
func TestAgainstModel(t *testing.T) {
	type held struct {
		Message
		start, end int
	}
	for seed := range uint64(45) {
		is := is.New(t)
		random := rand.New(rand.NewPCG(seed, 0))
		framing := wire.Framing(seed % 3)
		o := New(framing)
		var want, got []byte
		var model []held
		for tag := range uint64(60) {
			switch random.IntN(4) {
			case 0, 1:
				sizes := []int{0, 10, 300, 5000, 80_000}
				m := Message{Memo: Memo{Tag: tag}, Cuts: uint8(tag)}
				m.Header = bytes.Repeat([]byte{'h'}, random.IntN(3))
				m.Data = bytes.Repeat([]byte{byte(tag)}, sizes[random.IntN(len(sizes))])
				queued := m
				switch how := random.IntN(3); {
				case how == 0 || len(m.Data) == 0:
					o.Add(&queued)
				case how == 1:
					owner := pool.Get(len(m.Data))
					queued.Data = owner.Bytes[:copy(owner.Bytes, m.Data)]
					o.AddShared(&queued, owner)
				default:
					queued.Data = bytes.Clone(m.Data)
					o.AddShared(&queued, nil)
					o.Unborrow()
					clear(queued.Data)
				}
				m.Seq = queued.Seq
				start := len(want)
				want = append(framing.AppendHead(want, &m.Message), m.Data...)
				model = append(model, held{m, start, len(want)})
			case 2:
				pending := slices.Concat(o.Pending(make([][]byte, 0, 4))...)
				n := min(len(pending), random.IntN(2*len(pending)+1))
				got = append(got, pending[:n]...)
				o.Advance(n)
			default:
				written := 0
				for written < len(model) && model[written].end <= len(got) {
					written++
				}
				is.Equal(o.HeldWritten(), written)
				o.Settle(random.IntN(written+1), func(m *Memo, _ int) {
					is.Equal(m.Tag, model[0].Tag)
					model = model[1:]
				})
				o.AddBytes([]byte("control"))
				want = append(want, "control"...)
			}
			is.Equal(o.Held(), len(model))
			is.Equal(o.Unwritten(), len(want)-len(got))
		}
		is.True(bytes.HasPrefix(want, got))

		keep := random.IntN(len(model) + 1)
		model = model[keep:]
		for m, progress := range o.Reclaim(keep) {
			h := model[0]
			model = model[1:]
			is.True(m.Tag == h.Tag && m.Cuts == h.Cuts && bytes.Equal(m.Header, h.Header) && bytes.Equal(m.Data, h.Data))
			is.Equal(progress == Written, h.end <= len(got))
			is.Equal(progress == Unwritten, h.start >= len(got))
		}
		is.Equal(len(model), 0)
		o.Settle(keep, func(*Memo, int) {})
		is.Equal(o.HeldBytes(), 0)
	}
}

func TestMixedSizesWasteLittleMemory(t *testing.T) {
	o := New(wire.Acked)
	for range 1000 {
		owner := pool.Get(4096)
		o.AddShared(&Message{Message: wire.Message{Data: owner.Bytes[:4096]}}, owner)
		o.Add(&Message{Message: wire.Message{Data: make([]byte, 100)}})
	}
	memory := 0
	for s := o.first; s != nil; s = s.next {
		memory += cap(s.bytes) + cap(s.tail)
	}
	is.New(t).True(memory < 2*o.HeldBytes())
}
