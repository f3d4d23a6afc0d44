package destination

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// journalOutlet puts a journal between the pipeline and another outlet. The appender
// settles a record once it is journaled, and the forwarder delivers it from there.
type journalOutlet struct {
	outlet
	config    *config
	log       *slog.Logger
	journal   *journal.Journal
	appender  *appender
	forwarder *forwarder

	// taking ends at Shutdown, or with the first failure of the journal.
	taking   scope
	running  sync.WaitGroup
	shutOnce sync.Once

	absent, full reminder
}

// scope is a context with the function that ends it.
type scope struct {
	context.Context
	end context.CancelCauseFunc
}

func newScope() scope {
	ctx, end := context.WithCancelCause(context.Background())
	return scope{ctx, end}
}

func newJournalOutlet(ctx context.Context, c *config, options spcore.Options, l *ledger.Ledger) (*journalOutlet, error) {
	c.journal.Sender, c.journal.Logger = true, options.Logger
	j, err := plugin.OpenJournal(ctx, c.JournalDir, c.journal)
	if err != nil {
		return nil, fmt.Errorf("journal.dir: %w", err)
	}
	refusals, err := j.Refusals(c.journal.MaxSize)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("journal.dir: %w", err), j.Close())
	}
	sent, roster := ledger.New(), newRosterStore(j, options.Logger)
	out, err := newOutlet(ctx, c, options, sent, roster)
	if err != nil {
		return nil, errors.Join(err, j.Close())
	}
	if c.socket.Protocol != settings.Push {
		out = &translating{outlet: out}
	}
	o := &journalOutlet{outlet: out, config: c, log: options.Logger, journal: j, taking: newScope()}
	o.appender = newAppender(o.taking.Context, c, j, l)
	o.forwarder = newForwarder(c, j, refusals, out, sent, o.log)
	if waiting := j.Usage().Entries; waiting > 0 {
		o.log.Info("the journal has records from an earlier run; they go first", "records", waiting)
	}
	o.running.Go(func() { o.fail(o.appender.run()) })
	o.running.Go(func() { o.fail(o.forwarder.deliver()) })
	o.running.Go(func() { o.fail(o.forwarder.collect()) })
	o.running.Go(func() { roster.run(o.forwarder.collecting) })
	return o, nil
}

func (o *journalOutlet) fail(err error) {
	if err != nil {
		o.log.Error("the journal has failed, and takes no more records; it keeps those that were acked", "cause", err.Error())
		o.taking.end(errBroken(err))
	}
}

func errBroken(cause error) error { return fmt.Errorf("%w: journal.dir: %w", plugin.ErrBroken, cause) }

func (o *journalOutlet) send(ctx context.Context, m *spcore.Message) error {
	// While the pipeline can still be told, a record that could never be sent is nacked.
	if limit := o.config.socket.Options.MaxMessageSize; len(m.Data) > limit {
		return fmt.Errorf("%w: it has %d bytes, and maxMessageSize is %d", spcore.ErrTooLarge, len(m.Data), limit)
	}
	err := o.taking.Err()
	if err == nil {
		err = o.appender.add(ctx, m)
	}
	if err != nil && o.taking.Err() != nil {
		return context.Cause(o.taking)
	}
	return err
}

// translating serves a protocol that has no dialects from a journal that was written for PUSH.
type translating struct {
	outlet
	translator record.Translator
}

func (o *translating) send(ctx context.Context, m *spcore.Message) (err error) {
	if record.DialectOf(m.Header) != record.DialectPlain {
		if m.Header, m.Data, err = o.translator.Translate(m.Header, m.Data); err != nil {
			return err
		}
	}
	return o.outlet.send(ctx, m)
}

// Discard does nothing: what is journaled waits for as long as it takes.
func (o *journalOutlet) Discard(error) {}

// check is called by the destination's watch.
func (o *journalOutlet) check(now time.Time, stopping bool) {
	o.journal.UseReserve(stopping) // for what Conduit has already read
	usage, peers := o.journal.Usage(), o.peerCount()
	if o.absent.due(now, usage.Entries > 0 && !peers.enough()) {
		o.log.Warn("waiting for a "+peers.role+"; records are kept in the journal", "records", usage.Entries, "peers", peers.connected, "needed", peers.needed)
	}
	// The journal warns of a full disk by itself.
	if o.full.due(now, usage.Bytes >= usage.MaxBytes && !usage.DiskFull) {
		o.log.Warn("the journal is full; the pipeline is blocked until workers confirm records, or journal.maxSize is raised", "records", usage.Entries)
	}
}

// reminder spaces out the warnings of a state that lasts.
type reminder struct{ logged time.Time }

func (r *reminder) due(now time.Time, holds bool) bool {
	if !holds || now.Sub(r.logged) < remindEvery {
		return false
	}
	r.logged = now
	return true
}

// Shutdown goes on sending for half of drainTimeout. The other half is for the
// confirmations, without which the next start would send those records again.
func (o *journalOutlet) Shutdown(ctx context.Context) (err error) {
	o.shutOnce.Do(func() {
		o.taking.end(spcore.ErrClosed)
		o.appender.close()
		if o.peerCount().enough() {
			sending, cancel := context.WithTimeout(ctx, o.config.DrainTimeout/2)
			_ = o.journal.WaitEmpty(sending) // the rest keeps
			cancel()
		}
		err = o.forwarder.shutdown(ctx)
		o.running.Wait()
		if left := o.journal.Usage().Entries; left > 0 {
			o.log.Info("undelivered records stay in the journal for the next start", "records", left)
		}
		err = errors.Join(err, o.journal.Close())
	})
	return err
}
