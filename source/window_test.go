package source

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"
)

func TestAcksAreCumulativeAndMayComeOutOfOrder(t *testing.T) {
	is := is.New(t)
	w := window{log: slog.New(slog.DiscardHandler), maxBytes: 30, sizer: newSizer(100, 100), resized: func(*sizer) {}}
	var acked []uint64
	for seq := uint64(1); seq <= 3; seq++ {
		w.add([]message{{seq: seq, payload: make([]byte, 10), ack: func() error { acked = append(acked, seq); return nil }}})
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, err := w.room(ended)
	is.Equal(err, context.Canceled) // full in bytes

	for _, seq := range []uint64{2, 1, 2} {
		is.NoErr(w.ack(seq))
		is.Equal(acked, []uint64{1, 2})
	}
	records, bytes, err := w.room(ended)
	is.NoErr(err)
	is.Equal([]int{records, bytes}, []int{99, 20})
}

func TestWindowOutgrowsABatchThatHoldsBackAllAcks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := window{log: slog.New(slog.DiscardHandler), maxBytes: 1, sizer: newSizer(32768, 0), resized: func(*sizer) {}}
		for w.slots.Len() < 1000 {
			w.add(make([]message, w.sizer.window()-w.slots.Len()))
			time.Sleep(watchInterval) // on the fake clock
			w.checkStall()
		}
		is.New(t).Equal(w.slots.Len(), 4*initialWindow)
	})
}
