package destination

import (
	"context"
	"sync/atomic"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// pushOutlet gives each record to one worker.
type pushOutlet struct {
	*spcore.PushSocket
	minPeers int
	started  atomic.Bool
}

func newPushOutlet(c *config, options spcore.Options, l *ledger.Ledger) (*pushOutlet, error) {
	socket, err := spcore.NewPushSocket(spcore.PushConfig{
		Options: options, Acks: c.socket.Acks, SendQueueSize: c.SendQueueSize,
		OnConfirm: func(tag uint64, err error) { l.Settle(tag, explain(err)) },
		Translate: new(record.Translator).Translate,
	})
	o := &pushOutlet{PushSocket: socket, minPeers: c.MinPeers}
	o.started.Store(c.MinPeers <= 1) // the socket waits for one peer by itself
	return o, err
}

func (o *pushOutlet) send(ctx context.Context, m *spcore.Message) error {
	if !o.started.Load() {
		if err := o.WaitPeers(ctx, o.minPeers); err != nil {
			return err
		}
		o.started.Store(true)
	}
	m.Dialect = record.DialectOf(m.Header)
	return o.SendMessage(ctx, m)
}

func (o *pushOutlet) peersNeeded() int {
	if o.started.Load() {
		return 1
	}
	return o.minPeers
}
