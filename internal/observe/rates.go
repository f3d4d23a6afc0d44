package observe

import (
	"slices"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Conduit confirms in bursts a second apart, so a rate has to span many of them.
const (
	sampleInterval = time.Second
	samplesKept    = 10
)

// rates remembers the links' recent counts, so that a single look shows how fast they move.
type rates struct {
	mu      sync.Mutex
	samples []sample // oldest first
}

type sample struct {
	at    time.Time
	acked map[uint32]uint64 // by link
}

func (r *rates) add(now time.Time, peers []spcore.PeerStats) {
	s := sample{now, make(map[uint32]uint64, len(peers))}
	for _, p := range peers {
		s.acked[p.ID] = p.Acked
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.samples = append(r.samples, s)
	if len(r.samples) > samplesKept {
		r.samples = slices.Delete(r.samples, 0, 1)
	}
}

// of returns a link's confirmations per second. A new link counts from the last sample without it.
func (r *rates) of(now time.Time, p *spcore.PeerStats) float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	var from sample
	for _, from = range slices.Backward(r.samples) {
		if _, up := from.acked[p.ID]; !up {
			break
		}
	}
	return float64(p.Acked-min(from.acked[p.ID], p.Acked)) / max(now.Sub(from.at), sampleInterval).Seconds()
}
