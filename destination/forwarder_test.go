package destination

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// tagOutlet passes on the tag of each message.
type tagOutlet struct {
	outlet
	tags chan uint64
}

func (o tagOutlet) send(_ context.Context, m *spcore.Message) error {
	o.tags <- m.Tag
	return nil
}

func TestTheEntriesOfAnEarlierReleaseAreSettledBeforeNewOnesGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, out := is.New(t), tagOutlet{tags: make(chan uint64, 4)}
		f := forwarder{outlet: out, sent: ledger.New(), maxInFlight: 100}
		go func() {
			for seq, folded := range []bool{false, false, true, true} {
				entry := journal.Outgoing{Key: []byte("row"), Folded: folded}
				_ = f.send(t.Context(), uint64(seq), entry.Append(nil))
			}
		}()
		synctest.Wait()
		is.Equal(len(out.tags), 2)
		f.sent.Settle(<-out.tags, nil)
		f.sent.Settle(<-out.tags, nil)
		is.NoErr(f.sent.Release(t.Context(), 2, func([]ledger.Outcome) error { return nil }))
		synctest.Wait()
		is.Equal(len(out.tags), 2)
	})
}
