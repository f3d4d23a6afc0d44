package observe

import (
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func link(id uint32, name string, acked uint64) spcore.PeerStats {
	return spcore.PeerStats{Peer: spcore.Peer{ID: id, Identity: name}, Counts: spcore.Counts{Acked: acked}, InFlight: 1}
}

func (t *peerTotals) scrape(links ...spcore.PeerStats) map[string]peerSum {
	_, sums := t.update(func() State { return State{Socket: spcore.Stats{Peers: links}} })
	return sums
}

func TestPeerCountsNeverFall(t *testing.T) {
	is, totals := is.New(t), new(peerTotals)
	is.Equal(totals.scrape(link(1, "a", 100), link(2, "a", 50), link(3, "", 7)), map[string]peerSum{"a": {2, 0, 150}, otherPeers: {1, 0, 7}})
	is.Equal(totals.scrape(link(2, "a", 60)), map[string]peerSum{"a": {1, 0, 160}})
	is.Equal(totals.scrape(link(4, "a", 5)), map[string]peerSum{"a": {1, 0, 165}})
}

func TestPeerLabelsAreBounded(t *testing.T) {
	var links []spcore.PeerStats
	for i := range 1000 {
		links = append(links, link(uint32(i), strconv.Itoa(i), 1))
	}
	links[999].Oldest = time.Minute
	is, sums := is.New(t), new(peerTotals).scrape(links...)
	is.Equal(len(sums), maxPeerLabels+1)
	is.Equal(sums[otherPeers], peerSum{900, time.Minute, 900})
}

func TestRates(t *testing.T) {
	is, r, start := is.New(t), new(rates), time.Now()
	at := func(second int) time.Time { return start.Add(time.Duration(second) * time.Second) }
	for second := range 60 {
		links := []spcore.PeerStats{link(1, "steady", uint64(100*second)), link(2, "stopped", uint64(min(second, 45)))}
		if second > 56 {
			links = append(links, link(3, "new", uint64(20*(second-56))))
		}
		r.add(at(second), links)
	}
	is.Equal(r.of(at(60), new(link(1, "steady", 6000))), 100.0)
	is.Equal(r.of(at(60), new(link(2, "stopped", 45))), 0.0)
	is.Equal(r.of(at(60), new(link(3, "new", 80))), 20.0)
}

func TestCauses(t *testing.T) {
	for want, err := range map[string]error{
		"rejected": new(spcore.RejectedError), "too_large": spcore.ErrTooLarge, "timeout": spcore.ErrTimeout,
		"stopped": plugin.ErrStopped, "other": errors.New("no schema"),
	} {
		is.New(t).Equal(cause(fmt.Errorf("record 1: %w", err)), want)
	}
}
