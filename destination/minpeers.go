package destination

import (
	"context"
	"sync/atomic"
)

// gate holds the first send until minPeers are connected. After that, and with
// a minPeers of 1 or less, the socket waits for one peer by itself.
type gate struct {
	minPeers int
	opened   atomic.Bool
}

func (g *gate) peersNeeded() int {
	if g.opened.Load() {
		return 1
	}
	return max(g.minPeers, 1)
}

func (g *gate) pass(ctx context.Context, waitPeers func(context.Context, int) error) error {
	if g.peersNeeded() == 1 {
		return nil
	}
	err := waitPeers(ctx, g.minPeers)
	g.opened.Store(err == nil)
	return err
}
