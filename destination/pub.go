package destination

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// pubOutlet gives each record to all subscribers, and settles it once it is written to them.
type pubOutlet struct {
	*spcore.PubSocket
	*peerGroup
	timeout time.Duration
}

func newPubOutlet(c *config, options spcore.Options, l *ledger.Ledger) (*pubOutlet, error) {
	socket, err := spcore.NewPubSocket(spcore.PubConfig{
		Options: options, Wait: true, SlowTimeout: c.SendTimeout,
		OnConfirm: func(tag uint64, err error) { l.Settle(tag, explain(err)) },
	})
	options.Logger.Info("publishing with topic before each message; "+settings.DollarHint, "topic", strconv.Quote(c.Topic))
	o := &pubOutlet{PubSocket: socket, peerGroup: newPeerGroup(socket, c.MinPeers)}
	if c.publishesDirectly() {
		o.timeout = c.SendTimeout
	}
	return o, err
}

// publishesDirectly reports whether records meet sendTimeout in pubOutlet.send.
// Those from a journal wait for as long as it takes.
func (c *config) publishesDirectly() bool {
	return c.socket.Protocol == settings.Pub && c.JournalDir == ""
}

// send applies sendTimeout to a lack of subscribers alone. When one is slow, it
// is the subscriber that has to go, and not the record.
func (o *pubOutlet) send(ctx context.Context, m *spcore.Message) error {
	if o.timeout == 0 {
		return o.publish(ctx, m)
	}
	for {
		try, cancel := context.WithTimeout(ctx, o.timeout)
		err := o.publish(try, m)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return err
		}
		if !o.peerCount().enough() {
			return errTimeout("subscriber", o.timeout)
		}
	}
}

func (o *pubOutlet) publish(ctx context.Context, m *spcore.Message) error {
	if err := o.awaitPeers(ctx); err != nil {
		return err
	}
	return o.SendMessage(ctx, m)
}
