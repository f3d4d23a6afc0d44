package source

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var errOvertaken = errors.New("stopping, because the sender may have given the keys of unfinished records to other workers after routing.grace, " +
	"and writing those records now could undo newer changes; they are sent again")

// pullReceiver is a PULL socket. It tells its senders what the pipeline has finished,
// so that they know when a key may go to another worker.
type pullReceiver struct {
	*spcore.PullSocket
	relay *relay
	// failed ends, through fail, when the source has to fail its pipeline.
	failed  context.Context
	fail    context.CancelCauseFunc
	resumed atomic.Uint32 // gives each result of resume a link of its own, counting down from the top of the IDs
}

func newPullReceiver(c *config, options spcore.Options, r *relay) (*pullReceiver, error) {
	failed, fail := context.WithCancelCause(context.Background())
	w := &pullReceiver{failed: failed, fail: fail, relay: r}
	var err error
	w.PullSocket, err = spcore.NewPullSocket(spcore.PullConfig{
		Options: options, Acks: c.socket.Acks, RecvQueueSize: c.RecvQueueSize, Dialect: record.DialectCompact,
		OnOvertaken: func() {
			if !c.confirmOnDisk && !r.holding.Load() { // or else this is the only copy
				fail(errOvertaken)
			}
		},
	})
	return w, err
}

func (w *pullReceiver) pull() *pullReceiver { return w }

func (w *pullReceiver) receipt(m *spcore.Message) receipt {
	if peer := m.Peer(); peer.Acknowledged {
		return receipt{Receipt: m.Receipt(), link: peer.ID, relay: w.relay, awaited: true}
	}
	return receipt{Receipt: m.Receipt()}
}

// resume returns the receipt for all that an earlier run confirmed and did not finish.
func (w *pullReceiver) resume() receipt {
	return receipt{Receipt: w.Resume(), link: -w.resumed.Add(1), relay: w.relay}
}

func (w *pullReceiver) lost(taken uint64) uint64 { return w.Stats().Plain.Received - taken }
