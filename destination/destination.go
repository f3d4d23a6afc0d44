// Package destination is the Conduit destination of the sp connector. It sends
// records through an SP socket, and acks only what is delivered.
package destination

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

type destination struct {
	sdk.UnimplementedDestination
	config config

	log         *slog.Logger
	conduit     *plugin.Conduit
	encoder     record.Encoder
	constraints *constraints // may be nil
	outlet      outlet
	journal     *journalOutlet // the outlet, if it has a journal
	observer    *observe.Observer
	ledger      *ledger.Ledger
	// server is zero in a builtin. Otherwise the plugin server releases the
	// ledger's outcomes to Conduit, and Write need not wait for them.
	server   plugin.Handover
	lockstep lockstep
	relay    relay
	rounding rounding
	empty    emptyWarning
	message  spcore.Message // submit's, which would otherwise be allocated for each record
	// nacker is set with protocol nack, which has no outlet.
	nacker *backchannel.Nacker

	tearingDown atomic.Bool
	// draining ends when the time for a stop has run out, or at Teardown.
	draining    context.Context
	endDraining context.CancelFunc
	running     sync.WaitGroup
}

// New returns a destination that is not configured yet.
func New() sdk.Destination {
	d := new(destination)
	return withMiddleware{sdk.DestinationWithMiddleware(d), d}
}

// withMiddleware lets the plugin server reach past the SDK's middleware.
type withMiddleware struct {
	sdk.Destination
	inner *destination
}

// HandOver implements plugin.Destination.
func (w withMiddleware) HandOver(h plugin.Handover) { w.inner.server = h }

// StopAdvice implements plugin.Destination.
func (w withMiddleware) StopAdvice() string {
	switch c := &w.inner.config; {
	case c.JournalDir != "":
		return "the journal had no room for them, so keep 64 MiB free on its disk"
	case c.socket.Protocol == settings.Nack:
		return "their senders send them again"
	case c.mayJournal():
		return "set journal.dir to keep them for the next start in any case"
	}
	return "keep enough respondents connected until a stop is over"
}

func (d *destination) Config() sdk.DestinationConfig { return &d.config }

func (d *destination) Open(ctx context.Context) (err error) {
	d.log, d.conduit = observe.Logger(ctx), plugin.ConduitOf(ctx)
	d.encoder = record.Encoder{WholeRecord: d.config.wholeRecord, DecodeKey: d.config.DecodeKey, DecodePayload: d.config.DecodePayload}
	d.encoder.Compact = d.config.socket.Protocol == settings.Push && d.config.socket.Acks != spcore.AcksOff
	d.encoder.Request = d.config.socket.Collects()
	d.ledger = cmp.Or(d.server.Ledger, ledger.New())
	if d.config.socket.Protocol == settings.Nack {
		d.nacker = new(backchannel.Nacker)
		return nil
	}
	if format := d.config.RecordFormat; !d.config.wholeRecord && format != nil && *format != "opencdc/json" {
		d.log.Warn("sdk.record.format has no effect with format: payload; set format: record")
	}
	options := d.config.socket.Options
	options.Logger = d.log

	if d.config.constrained() {
		if d.constraints, err = openConstraints(ctx, d.config.constraints, d.config.catalog, d.log); err != nil {
			return err
		}
		d.config.keyer.constraints = d.constraints
	}
	if err = d.openOutlet(ctx, options); err != nil {
		d.constraints.close()
		return err
	}
	d.startRelay()
	d.draining, d.endDraining = context.WithCancel(context.Background())
	d.running.Go(d.watch)
	return nil
}

func (d *destination) openOutlet(ctx context.Context, options spcore.Options) (err error) {
	var out outlet
	if d.config.JournalDir == "" {
		out, err = newOutlet(ctx, &d.config, options, d.ledger, nil)
	} else {
		d.journal, err = newJournalOutlet(ctx, &d.config, options, d.ledger)
		out = d.journal
	}
	if err != nil {
		return err
	}
	if d.constraints != nil && d.journal != nil && d.journal.journal.Usage().Entries > 0 {
		d.constraints.finder.FollowAll()
	}
	subject := d.subject(out)
	if err = plugin.Attach(ctx, d.config.socket.Endpoints, out); err == nil {
		d.observer, err = plugin.OutlastOrphan(ctx, func() (*observe.Observer, error) {
			return observe.Start(ctx, &d.config.Common, d.config.socket, subject)
		})
	}
	if err != nil {
		return errors.Join(err, out.Shutdown(ctx))
	}
	d.outlet = out
	return nil
}

// Write enters the records in the ledger and sends them. Under the plugin server
// it returns at once, and the server acks them later. Otherwise it has to wait.
func (d *destination) Write(ctx context.Context, records []opencdc.Record) (int, error) {
	if d.nacker != nil {
		return d.handBack(ctx, records)
	}
	if d.journal == nil && d.lockstep.observe(d.ledger, len(records)) {
		advice := "use larger batches"
		if d.config.mayJournal() {
			advice = "set journal.dir and journal.sync: 500ms on this destination, or " + advice
		}
		d.log.Warn("the pipeline waits for each small batch to be confirmed, which takes a worker about a second; "+advice, "batch", len(records))
	}
	if d.server.Ledger != nil {
		for i, rec := range records {
			d.rounding.check(d.log, rec)
			_ = d.submit(ctx, rec) // the ledger nacks this record alone
			if err := ctx.Err(); err != nil {
				return i, err
			}
		}
		if !d.server.Overlapped() {
			d.hurry()
		}
		return len(records), nil
	}
	written := 0
	for batch := range slices.Chunk(records, d.config.MaxInFlight) {
		n, err := d.writeAndWait(ctx, batch)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// writeAndWait returns the number of records that were delivered before the first that was not.
func (d *destination) writeAndWait(ctx context.Context, records []opencdc.Record) (delivered int, failure error) {
	submitted := 0
	for _, rec := range records {
		// The SDK nacks all that follows a failure, so sending it would only make duplicates.
		submitted++
		if d.submit(ctx, rec) != nil {
			break
		}
	}
	d.hurry()
	if err := d.ledger.WaitSettled(ctx); err != nil {
		d.ledger.FailAll(err)
	}
	_ = d.ledger.Release(ctx, submitted, func(row []ledger.Outcome) error {
		delivered = len(row)
		if i := slices.IndexFunc(row, func(o ledger.Outcome) bool { return o.Err != nil }); i >= 0 {
			delivered, failure = i, row[i].Err
		}
		return nil
	})
	return delivered, failure
}

// hurry has the journal, if there is one, write its records without waiting for more.
func (d *destination) hurry() {
	if d.journal != nil {
		d.journal.appender.hurry()
	}
}

// submit enters rec in the ledger and sends it. If that fails, it settles rec with the error.
func (d *destination) submit(ctx context.Context, rec opencdc.Record) error {
	d.relay.learn(&rec)
	ctx, cancel := d.config.withSendTimeout(ctx)
	defer cancel()
	err := d.ledger.WaitAtMost(ctx, d.config.MaxInFlight-1)
	m := &d.message
	m.Tag = d.ledger.Add(rec.Position, rec.Metadata[opencdc.MetadataCollection])
	defer func() { *m = spcore.Message{} }()
	if d.draining.Err() != nil {
		err = errStopped
	}
	if err == nil && d.config.keyer != nil {
		err = d.config.keyer.mark(ctx, rec, m)
	}
	if err == nil {
		m.Header, m.Data, err = d.encoder.Encode(ctx, rec)
	}
	if err == nil && d.config.topic != nil {
		m.Data, err = d.config.topic.prefix(ctx, rec, m.Data)
	}
	if err == nil {
		if rec.Payload.After == nil && !d.config.wholeRecord && !d.config.socket.Collects() {
			d.empty.note(d.outlet)
		}
		err = d.outlet.send(ctx, m)
		plugin.CollectAfter(len(m.Header) + len(m.Data))
	}
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		d.ledger.Settle(m.Tag, d.config.explain(err))
		return err
	}
	return nil
}

// withSendTimeout limits a record's wait for a worker, or for room in the journal.
func (c *config) withSendTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.SendTimeout == 0 || c.publishesDirectly() {
		return ctx, func() {}
	}
	return context.WithTimeoutCause(ctx, c.SendTimeout, errTimeout(roleWorker, c.SendTimeout))
}

func errTimeout(role string, sendTimeout time.Duration) error {
	return fmt.Errorf("%w: no %s took the record within sendTimeout (%s)", spcore.ErrTimeout, role, sendTimeout)
}

var errStopped = fmt.Errorf("%w; connect a worker, or raise drainTimeout", plugin.ErrStopped)

var errStoppedFull = fmt.Errorf("%w, and the journal had no room for it; keep 64 MiB free on the journal's disk", plugin.ErrStopped)

// explain words the failure of a write. With a journal, a write waits only for room
// in it, so one that a stop has ended is put down to the disk.
func (c *config) explain(err error) error {
	if err = explain(err); c.JournalDir != "" && errors.Is(err, errStopped) {
		return errStoppedFull
	}
	return err
}

// explain puts a socket's error into the pipeline's terms.
func explain(err error) error {
	if errors.Is(err, spcore.ErrClosed) {
		return errStopped
	}
	return err
}

// Teardown may run beside a Write, which then fails.
func (d *destination) Teardown(ctx context.Context) error {
	if d.nacker != nil {
		d.nacker.Close()
	}
	if d.outlet == nil {
		return nil
	}
	d.tearingDown.Store(true)
	d.conduit.NoteStop()
	if d.hasNothingToDrainTo() {
		d.endDraining()
	}
	defer context.AfterFunc(ctx, d.endDraining)()
	d.closeOutlet()
	d.endDraining()
	d.running.Wait()
	d.relay.stop()
	d.constraints.close()
	d.empty.check(d.log, d.outlet)
	d.observer.Close()
	return nil
}

// hasNothingToDrainTo reports whether Teardown has no link left over which a record could be delivered.
// Conduit wants no more acks then, so nothing is worth waiting for a new peer.
func (d *destination) hasNothingToDrainTo() bool {
	delivers := func(p spcore.PeerStats) bool { return p.Acknowledged || !d.config.socket.Collects() }
	return d.tearingDown.Load() && !slices.ContainsFunc(d.outlet.Stats().Peers, delivers)
}

func (d *destination) closeOutlet() {
	if err := d.outlet.Shutdown(d.draining); err != nil {
		d.log.Warn("stopped with records undelivered", "cause", err.Error())
	}
}
