package destination

import "time"

const (
	watchInterval = 500 * time.Millisecond
	remindEvery   = time.Minute
)

// watch looks after the records that wait for a worker, and after a stop ends
// their wait at drainTimeout. Conduit itself would wait for ever.
//
// The end of Open's context is no sign of a stop: the SDK can cancel it by
// mistake, just after Open returns.
func (d *destination) watch() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	stopping := d.ledger.Stopping()
	var outOfTime <-chan time.Time
	var wait workerWait
	var delivered uint64 // when outOfTime was set
	for {
		select {
		case now := <-ticker.C:
			d.checkWorkers(&wait, now)
		case <-stopping:
			stopping, outOfTime = nil, time.After(d.config.DrainTimeout)
			delivered, _ = d.ledger.Progress()
		case <-outOfTime:
			// A nack may dead-letter a good record, so a shutdown waits for workers that work.
			if now, stopped := d.ledger.Progress(); now > delivered && !stopped {
				delivered, outOfTime = now, time.After(d.config.DrainTimeout)
				continue
			}
			d.endDraining()
			d.closeOutlet()
			return
		case <-d.draining.Done():
			return
		}
	}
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
		d.log.Warn("waiting for a worker: no peer, or too few, connected; the pipeline is blocked", "peers", peers, "needed", needed)
	}
	// This is for records that the socket had accepted before their worker went.
	if d.config.SendTimeout > 0 && now.Sub(wait.since) >= d.config.SendTimeout {
		wait.since = now
		d.outlet.Discard(d.errTimeout())
	}
}
