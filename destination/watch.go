package destination

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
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
	defer d.lockstep.post(false, false)
	var wait workerWait
	var stop drain
	for {
		select {
		case now := <-ticker.C:
			d.postLockstep()
			d.empty.check(d.log, d.outlet)
			if d.journal != nil {
				d.journal.check(now, d.stopping())
			} else {
				d.checkWorkers(&wait, now)
			}
			if d.outOfTime(&stop, now) {
				d.endDraining()
				d.closeOutlet()
				return
			}
		case <-d.draining.Done():
			return
		}
	}
}

// drain follows a stop.
type drain struct {
	moved time.Time // when it began, or last got further
	mark  progress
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

// outOfTime reports whether a stop has got nowhere for drainTimeout. What is
// given up may be dead-lettered or lost, so it waits for workers that work.
func (d *destination) outOfTime(stop *drain, now time.Time) bool {
	if !d.stopping() {
		return false
	}
	tearingDown := d.tearingDown.Load()
	stopped := tearingDown || cond.Closed(d.server.Stopped)
	mark, waiting := d.progress(), d.ledger.Unsettled() > 0
	switch {
	case stop.moved.IsZero():
		stop.moved, stop.mark = now, mark
	case stopped && waiting:
		// Conduit stops a destination with open records only if it has given them up.
	case mark != stop.mark || !waiting && !tearingDown:
		stop.moved, stop.mark = now, mark
	}
	return now.Sub(stop.moved) >= d.config.DrainTimeout
}

func (d *destination) stopping() bool {
	return d.tearingDown.Load() || cond.Closed(d.server.Stopped) || cond.Closed(d.server.ShuttingDown)
}

// workerWait is a spell in which records wait and workers are missing.
type workerWait struct {
	since, logged time.Time
}

func (d *destination) checkWorkers(wait *workerWait, now time.Time) {
	peers, needed, records := d.outlet.Peers(), d.outlet.peersNeeded(), d.ledger.Unsettled()
	if peers >= needed && !wait.logged.IsZero() {
		d.log.Info("workers are connected; sending goes on", "peers", peers)
		wait.logged = time.Time{}
	}
	if peers >= needed || records == 0 {
		wait.since = time.Time{}
		return
	}
	if wait.since.IsZero() {
		wait.since = now
	}
	if now.Sub(wait.logged) >= remindEvery {
		wait.logged = now
		warning := "waiting for a worker: no peer, or too few, connected; the pipeline is blocked, and so is a stop through Conduit's API unless it is forced"
		if d.config.mayJournal() {
			warning += "; set journal.dir to go on without workers"
		}
		d.log.Warn(warning, "peers", peers, "needed", needed)
	}
	// This is for records that the socket had accepted before their worker went.
	if d.config.SendTimeout > 0 && now.Sub(wait.since) >= d.config.SendTimeout {
		wait.since = now
		d.outlet.Discard(d.config.errTimeout())
	}
}
