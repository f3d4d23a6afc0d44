package destination

import (
	"cmp"
	"context"
	"errors"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// reqOutlet gives each record to one worker as a request, and settles it at the reply.
type reqOutlet struct {
	*spcore.ReqSocket
	*peerGroup
}

// reqConfig is for a socket whose requests l lists.
func reqConfig(c *config, options spcore.Options, l *ledger.Ledger) spcore.ReqConfig {
	return spcore.ReqConfig{
		Options: options, RequestTimeout: c.RequestTimeout, Window: cmp.Or(c.RequestWindow, spcore.AdaptiveWindow),
		Routing: c.routing, Grace: c.RoutingGrace, MaxDeliveries: c.MaxDeliveries, OutageTimeout: c.outageTimeout(), Describe: describer(l),
	}
}

func newReqOutlet(c *config, options spcore.Options, l *ledger.Ledger) (*reqOutlet, error) {
	cfg, settle := reqConfig(c, options, l), settler(l)
	cfg.OnReply = func(tag uint64, _ []byte, err error) {
		if errors.Is(err, spcore.ErrTooLarge) {
			err = nil // the worker has replied, and its reply is not used
		}
		settle(tag, err)
	}
	socket, err := spcore.NewReqSocket(cfg)
	return &reqOutlet{socket, newPeerGroup(socket, c.MinPeers)}, err
}

func (o *reqOutlet) send(ctx context.Context, m *spcore.Message) error {
	if err := o.awaitPeers(ctx); err != nil {
		return err
	}
	return o.SendMessage(ctx, m)
}
