package destination

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
)

const (
	watchInterval = 500 * time.Millisecond
	remindEvery   = time.Minute
)

// watch looks after the records that wait for a worker, and ends their wait
// when a stop gets nowhere for drainTimeout. Conduit itself would wait for ever.
//
// The end of Open's context is no sign of a stop: the SDK can cancel it by
// mistake, just after Open returns.
func (d *destination) watch() {
	ticker := time.NewTicker(min(watchInterval, d.config.DrainTimeout/4))
	defer ticker.Stop()
	var wait workerWait
	var stop drain
	advised := false
	for {
		select {
		case now := <-ticker.C:
			d.empty.check(d.log, d.outlet)
			advised = advised || d.adviseHandingBack()
			if d.journal != nil {
				d.journal.check(now, d.conduit.Ending())
			} else {
				d.checkWorkers(&wait, now)
			}
			if d.outOfTime(&stop, now) || d.hasNothingToDrainTo() {
				d.endDraining()
				d.closeOutlet()
				return
			}
		case <-d.draining.Done():
			return
		}
	}
}

// progress changes whenever a peer takes something.
type progress struct {
	delivered time.Time
	confirmed uint64
	unread    int
}

func (d *destination) progress() progress {
	stats := d.outlet.Stats()
	p := progress{delivered: d.ledger.Progress(), confirmed: stats.Plain.Acked + stats.Acknowledged.Acked}
	for _, peer := range stats.Peers {
		p.unread += peer.Unread
	}
	return p
}

// drain follows a stop.
type drain struct {
	moved time.Time // when it began, or last got further
	last  progress
}

// outOfTime reports whether a stop has got nowhere for drainTimeout. What is given
// up may be dead-lettered or lost, so a stop waits for as long as workers make progress.
func (d *destination) outOfTime(stop *drain, now time.Time) bool {
	state := d.conduit.State()
	if state == plugin.Running {
		*stop = drain{}
		return false
	}
	current, waiting := d.progress(), d.ledger.Unsettled() > 0
	// Conduit stops a destination with open records only if it has given them up, so then progress buys no time.
	givenUp := waiting && state >= plugin.Stopping
	idle := !waiting && !d.tearingDown.Load()
	if stop.moved.IsZero() || idle || current != stop.last && !givenUp {
		*stop = drain{now, current}
	}
	return now.Sub(stop.moved) >= d.config.DrainTimeout
}

// workerWait is a spell in which records wait and workers are missing.
type workerWait struct {
	since, logged time.Time
	role          string // of those that the log has named
}

func (d *destination) checkWorkers(wait *workerWait, now time.Time) {
	peers, records := d.outlet.peerCount(), d.ledger.Unsettled()
	if peers.enough() && !wait.logged.IsZero() {
		d.log.Info(wait.role+"s are connected; sending goes on", "peers", peers.connected)
		wait.logged = time.Time{}
	}
	if peers.enough() || records == 0 {
		wait.since = time.Time{}
		return
	}
	if wait.since.IsZero() {
		wait.since = now
	}
	if now.Sub(wait.logged) >= remindEvery || peers.role != wait.role {
		wait.logged, wait.role = now, peers.role
		warning := "waiting for a " + peers.role + ": no peer, or too few, connected; the pipeline is blocked, and so is a stop through Conduit's API unless it is forced"
		if d.config.mayJournal() {
			warning += "; set journal.dir to go on without workers"
		}
		d.log.Warn(warning, "peers", peers.connected, "needed", peers.needed)
	}
	// This is for records that the socket had accepted before their worker went.
	if d.config.SendTimeout > 0 && now.Sub(wait.since) >= d.config.SendTimeout {
		wait.since = now
		d.outlet.Discard(errTimeout(peers.role, d.config.SendTimeout))
	}
}
