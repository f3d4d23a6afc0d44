package destination

import (
	"regexp"
	"slices"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// This file shows the two sockets of a replyOutlet as one, and as two stages.

// collectorIDBit keeps the IDs of the collectors' links apart from those of the workers'.
const collectorIDBit = 1 << 31

func (o *replyOutlet) peerCount() peerCount {
	collectors := peerCount{roleCollector, o.collectors.Peers(), 1}
	if collectors.enough() && o.jobs.count().unanswered > 0 {
		return o.workers.peerCount()
	}
	return collectors
}

func (o *replyOutlet) Stats() spcore.Stats { return o.state().Socket }

func (o *replyOutlet) state() observe.State {
	workers, collectors, jobs := o.workers.state(), o.collectors.state(), o.jobs.count()
	w, c := &workers.Socket, &collectors.Socket
	atWorkers := jobs.needsReply && c.Blocked == "" && c.Waiting == 0
	state := observe.State{Obsolete: collectors.Obsolete, Stages: []observe.Stage{
		{Name: "workers", Peers: len(w.Peers), Waiting: max(jobs.unanswered-workers.InFlight(), 0), InFlight: workers.InFlight(), HoldsUp: atWorkers},
		{Name: "collectors", Peers: len(c.Peers), Waiting: jobs.answered + c.Waiting, InFlight: collectors.InFlight(), HoldsUp: !atWorkers && jobs.answered+jobs.forwarded > 0},
	}}
	for i := range c.Peers {
		c.Peers[i].ID |= collectorIDBit
	}
	state.Socket = spcore.Stats{
		Peers: slices.Concat(w.Peers, c.Peers), Plain: w.Plain, Acknowledged: c.Acknowledged,
		Waiting: w.Waiting + c.Waiting, Busy: w.Busy || c.Busy || jobs.blockedAdds > 0,
		Oldest: max(w.Oldest, c.Oldest), Failures: c.Failures, Blocked: w.Blocked,
	}
	switch {
	case c.Blocked != "":
		state.Socket.Blocked = ofCollectors(c.Blocked)
	case w.Blocked == "" && jobs.full && max(jobs.waited, c.Oldest) > heldUpAfter:
		state.Socket.Blocked = limitReached("maxInFlightBytes", state.Socket.Peers)
	}
	return state
}

var wordWorker = regexp.MustCompile(`(^| )worker(s? )`)

// ofCollectors rewords what holds a PUSH socket up, which calls its peers workers. A peer's own words follow "last failed".
func ofCollectors(blocked string) string {
	ours, _, _ := strings.Cut(blocked, "last failed")
	return wordWorker.ReplaceAllString(ours, "${1}"+roleCollector+"${2}") + blocked[len(ours):]
}
