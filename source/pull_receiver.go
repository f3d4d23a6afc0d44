package source

import (
	"context"
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var errOvertaken = errors.New("stopping, because the sender has given the keys of unfinished records to other workers after routing.grace, " +
	"and writing those records now could undo newer changes; they are sent again")

// pullReceiver is a PULL socket. It tells its senders what the pipeline has finished,
// so that they know when a key may go to another worker.
type pullReceiver struct {
	*spcore.PullSocket
	relay relayWatch
	// overtaken ends when the records that the pipeline has must not be written any more.
	overtaken context.Context
	resumed   uint32 // counts down from the top of the links' IDs
}

func newPullReceiver(c *config, options spcore.Options) (*pullReceiver, error) {
	overtaken, overtake := context.WithCancelCause(context.Background())
	w := &pullReceiver{overtaken: overtaken, relay: relayWatch{board: c.board, opened: time.Now()}}
	var err error
	w.PullSocket, err = spcore.NewPullSocket(spcore.PullConfig{
		Options: options, Acks: c.socket.Acks, RecvQueueSize: c.RecvQueueSize, Dialect: record.DialectCompact,
		OnOvertaken: func() {
			if !c.confirmOnDisk && !w.relay.on.Load() { // or else this is the only copy
				overtake(errOvertaken)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	if w.relay.poll() {
		w.relay.kept.add(uint64(w.relay.opened.UnixNano()), w.resume())
	}
	return w, nil
}

func (w *pullReceiver) pull() *pullReceiver { return w }

func (w *pullReceiver) receipt(m *spcore.Message) receipt {
	if peer := m.Peer(); peer.Acknowledged {
		return receipt{Receipt: m.Receipt(), link: peer.ID, relay: &w.relay, awaited: true}
	}
	return receipt{Receipt: m.Receipt()}
}

// resume returns the receipt for all that an earlier run confirmed and did not finish.
func (w *pullReceiver) resume() receipt {
	w.resumed++
	return receipt{Receipt: w.Resume(), link: -w.resumed, relay: &w.relay}
}

func (w *pullReceiver) lost(taken uint64) uint64 { return w.Stats().Plain.Received - taken }
