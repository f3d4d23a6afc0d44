package destination

import (
	"context"
	"sync/atomic"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// What the log and the status call a peer.
const (
	roleWorker    = "worker"
	roleCollector = "collector"
)

// peerCount compares the peers of one role with the number without which nothing is sent.
type peerCount struct {
	role              string
	connected, needed int
}

func (p peerCount) enough() bool { return p.connected >= p.needed }

type groupSocket interface {
	Peers() int
	WaitPeers(ctx context.Context, n int) error
	Stats() spcore.Stats
}

// peerGroup is the peers of one socket. It holds the first send until minPeers are connected.
// After that, and with a minPeers of 1 or less, the socket waits for one peer by itself.
type peerGroup struct {
	socket   groupSocket
	minPeers int
	reached  atomic.Bool
}

func newPeerGroup(socket groupSocket, minPeers int) *peerGroup {
	return &peerGroup{socket: socket, minPeers: minPeers}
}

func (g *peerGroup) needed() int {
	if g.reached.Load() {
		return 1
	}
	return max(g.minPeers, 1)
}

func (g *peerGroup) peerCount() peerCount { return peerCount{roleWorker, g.socket.Peers(), g.needed()} }

func (g *peerGroup) state() observe.State { return observe.State{Socket: g.socket.Stats()} }

func (g *peerGroup) awaitPeers(ctx context.Context) error {
	if g.needed() == 1 {
		return nil
	}
	err := g.socket.WaitPeers(ctx, g.minPeers)
	g.reached.Store(err == nil)
	return err
}
