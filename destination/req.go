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
	peerMinimum
}

func newReqOutlet(c *config, options spcore.Options, l *ledger.Ledger) (*reqOutlet, error) {
	settle := settler(l)
	socket, err := spcore.NewReqSocket(spcore.ReqConfig{
		Options: options, RequestTimeout: c.RequestTimeout, Window: cmp.Or(c.RequestWindow, spcore.AdaptiveWindow),
		Routing: c.routing, Grace: c.RoutingGrace, MaxDeliveries: c.MaxDeliveries, OutageTimeout: c.outageTimeout(), Describe: describer(l),
		OnReply: func(tag uint64, _ []byte, err error) {
			if errors.Is(err, spcore.ErrTooLarge) {
				err = nil // the worker has replied, and its reply is not used
			}
			settle(tag, err)
		},
	})
	return &reqOutlet{ReqSocket: socket, peerMinimum: peerMinimum{minPeers: c.MinPeers}}, err
}

func (o *reqOutlet) send(ctx context.Context, m *spcore.Message) error {
	if err := o.awaitPeers(ctx, o.WaitPeers); err != nil {
		return err
	}
	return o.SendMessage(ctx, m)
}

func (*reqOutlet) obsolete() uint64 { return 0 }
