//go:build !race

package spcore_test

import (
	"slices"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The race detector makes pools forget, so this cannot run under it.
func TestOwnedAndBatchFormsDoNotAllocate(t *testing.T) {
	for _, acks := range []spcore.AckMode{spcore.AcksOff, spcore.AcksRequired} {
		for _, size := range []int{64, 1024, 65536} {
			push := newPush(t, spcore.PushConfig{Acks: acks})
			pull := workers(t, push, 1, spcore.PullConfig{Acks: acks})[0]
			batch, in := slices.Repeat([][]byte{make([]byte, size)}, 2), make([]*spcore.Message, 4)
			allocs := testing.AllocsPerRun(100, func() {
				check(t, push.Send(batch[0]))
				check(t, push.SendMessage(t.Context(), spcore.NewMessage(size)))
				_, err := push.SendBatch(t.Context(), batch)
				check(t, err)
				for left := len(in); left > 0; {
					n, err := pull.RecvBatch(t.Context(), in, 0)
					check(t, err)
					for _, m := range in[:n] {
						m.Receipt().Ack()
						m.Release()
					}
					left -= n
				}
				check(t, push.Flush(t.Context())) // buffers return to the pool with their acks
			})
			if allocs > 0 {
				t.Errorf("acks %d, size %d: %v allocations for four messages", acks, size, allocs)
			}
		}
	}
}
