package observe

import (
	"cmp"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// maxPeerLabels bounds the series of a scrape, whatever peers call themselves.
	maxPeerLabels = 100
	// otherPeers is the label of those beyond it, and of those with no name.
	otherPeers = "(other)"
)

// peerSum sums up the links that share a label.
type peerSum struct {
	inFlight int
	oldest   time.Duration
	acked    uint64
}

// peerTotals carries each label's count from one scrape to the next, so that it
// does not fall when one of its links ends. A label goes with its last link.
type peerTotals struct {
	mu    sync.Mutex
	sums  map[string]peerSum
	acked map[uint32]uint64 // by link
}

// update reads the state itself, so that scrapes that overlap are taken in order.
func (t *peerTotals) update(read func() State) (State, map[string]peerSum) {
	t.mu.Lock()
	defer t.mu.Unlock()
	state, sums, acked := read(), map[string]peerSum{}, map[uint32]uint64{}
	for _, p := range state.Socket.Peers {
		label := spcore.Printable(cmp.Or(p.Identity, p.Name, otherPeers))
		if _, known := sums[label]; !known && len(sums) >= maxPeerLabels {
			label = otherPeers
		}
		sum, known := sums[label]
		if !known {
			sum.acked = t.sums[label].acked
		}
		sums[label] = peerSum{sum.inFlight + p.InFlight, max(sum.oldest, p.Oldest), sum.acked + p.Acked - t.acked[p.ID]}
		acked[p.ID] = p.Acked
	}
	t.sums, t.acked = sums, acked
	return state, sums
}
