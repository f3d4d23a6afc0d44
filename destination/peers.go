package destination

import (
	"context"
	"sync/atomic"
)

// peerMinimum holds the first send until minPeers are connected. After that, and with
// a minPeers of 1 or less, the socket waits for one peer by itself.
type peerMinimum struct {
	minPeers int
	reached  atomic.Bool
}

func (m *peerMinimum) peersNeeded() int {
	if m.reached.Load() {
		return 1
	}
	return max(m.minPeers, 1)
}

func (m *peerMinimum) awaitPeers(ctx context.Context, waitPeers func(context.Context, int) error) error {
	if m.peersNeeded() == 1 {
		return nil
	}
	err := waitPeers(ctx, m.minPeers)
	m.reached.Store(err == nil)
	return err
}
