package destination

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// heldUpAfter is the age from which a record that keeps maxInFlight others
// waiting is more than ordinary back-pressure.
const heldUpAfter = 5 * time.Second

// subject is what operators see of the destination that sends to out. Outcomes count from now on.
func (d *destination) subject(out outlet) observe.Subject {
	outcomes, sent := observe.NewOutcomes(), d.ledger
	if d.journal != nil {
		sent = d.journal.forwarder.sent
		d.ledger.Watch(func(_ uint64, waited time.Duration, err error) {
			if err != nil { // to be journaled is not yet to be confirmed
				outcomes.Add(waited, err)
			}
		})
	}
	sent.Watch(func(_ uint64, waited time.Duration, err error) { outcomes.Add(waited, err) })
	subject := observe.Subject{Side: observe.Destination, Outcomes: outcomes, State: func() observe.State { return d.state(out, sent) }}
	if d.config.spreads() {
		subject.Waiting = func() bool { return d.waitsForWorker(out, sent) }
	}
	return subject
}

// waitsForWorker reports whether there are records that would have gone out if a worker had had room for them.
func (d *destination) waitsForWorker(out outlet, sent *ledger.Ledger) bool {
	backlog := sent.Backlog()
	return out.Stats().Busy || backlog.Unsettled > 0 && (backlog.Listed >= d.config.MaxInFlight || !out.peerCount().enough())
}

// state takes the ledger of what is sent: with a journal, that is the forwarder's.
func (d *destination) state(out outlet, sent *ledger.Ledger) observe.State {
	state, backlog := out.state(), d.ledger.Backlog()
	state.Serving, state.Backlog, state.Oldest = !d.conduit.Ending(), backlog.Unsettled, backlog.Oldest
	state.Blocked = d.obstacle(&state.Socket, sent.Backlog(), out.peerCount())
	if d.journal != nil {
		state.AddJournal(d.journal.journal.Usage())
		state.Backlog += state.Journal.Entries
		state.Refused = d.journal.journal.Refused()
	}
	return state
}

func (d *destination) obstacle(socket *spcore.Stats, backlog ledger.Backlog, peers peerCount) string {
	switch {
	case backlog.Unsettled == 0:
		return ""
	case peers.connected == 0:
		return "no " + peers.role + " is connected"
	case !peers.enough():
		return fmt.Sprintf("%d of the %d workers needed are connected", peers.connected, peers.needed)
	case socket.Blocked == "" && backlog.Listed >= d.config.MaxInFlight && backlog.Oldest > heldUpAfter:
		return limitReached("maxInFlight", socket.Peers)
	}
	return socket.Blocked
}

// limitReached names a setting that holds records up, and the peer that keeps it so.
func limitReached(setting string, peers []spcore.PeerStats) string {
	if len(peers) == 0 {
		return ""
	}
	slowest := slices.MaxFunc(peers, func(a, b spcore.PeerStats) int { return cmp.Compare(a.Oldest, b.Oldest) })
	return fmt.Sprintf("%s is reached; %s has had its oldest message for %s",
		setting, spcore.Printable(cmp.Or(slowest.Identity, slowest.Address)), slowest.Oldest.Round(time.Second))
}
