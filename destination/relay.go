package destination

import (
	"bytes"
	"crypto/rand"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

// maxSources bounds the sp sources that a destination reports to, and that its journal remembers.
const maxSources = 256

// relay reports to the sp sources of the pipeline, if it has any. They need to know
// what a journal has delivered, and whether the pipeline is in lockstep.
type relay struct {
	log     *slog.Logger
	report  func() backchannel.Report
	journal *journal.Journal // may be nil

	// sources lists those that are reported to, oldest first. Only Open and Write use it.
	sources   []backchannel.Name
	reporting scope
	running   sync.WaitGroup
	learning  sync.Mutex // since Teardown may run beside a Write

	noting   sync.Mutex
	unstored []byte
}

// startRelay reports to the sources that the journal remembers. After a restart they
// wait to hear whether it still has their records, and no new record may come to name them.
func (d *destination) startRelay() {
	r, id := &d.relay, rand.Text()
	r.log, r.reporting = d.log, newScope()
	if d.journal == nil {
		r.report = func() backchannel.Report {
			possible := d.server.Overlapped != nil && !d.server.Overlapped() && !d.lockstep.confirmsPromptly()
			// A filter may keep all records from this destination.
			reached := d.ledger.Unsettled() > 0 || time.Since(d.ledger.Progress()) < backchannel.LockstepLasts
			return backchannel.Report{ID: id, MayLockstep: possible, Lockstep: possible && reached}
		}
		return
	}
	r.journal = d.journal.journal
	atStart := r.journal.Last()
	r.report = func() backchannel.Report {
		_ = r.storeNote(nil) // learn has warned of it
		delivered := r.journal.Released()
		return backchannel.Report{ID: id, Journal: true, Written: r.journal.Last(), Delivered: delivered, Leftovers: delivered < atStart}
	}
	// The note lists names. Only the latest are kept, which leaves room for new sources.
	const size = len(backchannel.Name{})
	note := r.journal.Note(journal.Relay)
	for name := range slices.Chunk(note[len(note)-min(len(note)/size, maxSources/2)*size:], size) {
		r.reportTo(backchannel.Name(name), func(error) {})
	}
}

func (r *relay) reportTo(source backchannel.Name, tried func(error)) {
	r.sources = append(r.sources, source)
	r.running.Go(func() { backchannel.ReportTo(r.reporting, source, r.report, tried) })
}

// learn is called for each record before it is sent. If that is the first from an sp
// source, it waits until the source knows of this destination.
func (r *relay) learn(rec *opencdc.Record) {
	source, ok := backchannel.NameOf(rec.Position)
	if !ok || slices.Contains(r.sources, source) || len(r.sources) == maxSources || isDeadLetter(rec) {
		return
	}
	r.learning.Lock()
	defer r.learning.Unlock()
	if r.reporting.Err() != nil {
		return
	}
	tried := make(chan error, 1)
	r.reportTo(source, func(err error) { tried <- err })
	err := <-tried
	if r.journal == nil {
		return // lockstep has a warning of its own
	}
	if err != nil {
		r.log.Warn("cannot keep this pipeline's sp source informed of what the journal has delivered, so its sender may move a key too early; "+
			"both must be of one release, and run as one user", "cause", err.Error())
	}
	var note []byte
	for _, name := range r.sources {
		note = append(note, name[:]...)
	}
	if err := r.storeNote(note); err != nil {
		r.log.Warn("cannot note this pipeline's sp source beside the journal, and will keep trying; "+
			"after a restart meanwhile, its sender may move a key too early", "cause", err.Error())
	}
}

// storeNote writes note, or with nil the last one that could not be written, if there is one.
func (r *relay) storeNote(note []byte) (err error) {
	r.noting.Lock()
	defer r.noting.Unlock()
	if note != nil {
		r.unstored = note
	}
	if r.unstored != nil {
		err = r.journal.SetNote(journal.Relay, r.unstored)
	}
	if err == nil {
		r.unstored = nil
	}
	return err
}

// isDeadLetter reports whether rec is what Conduit's v2 engine gives a dead-letter queue: a
// failed record, wrapped in one with the same position. No key has to wait for its delivery.
func isDeadLetter(rec *opencdc.Record) bool {
	return len(rec.Position) > 0 && bytes.Equal(failedPosition(rec), rec.Position)
}

func (r *relay) stop() {
	r.reporting.end(nil)
	r.learning.Lock()
	defer r.learning.Unlock()
	r.running.Wait()
}
