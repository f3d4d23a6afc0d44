package destination

import (
	"context"
	"errors"
	"fmt"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// pushOutlet gives each record to one worker.
type pushOutlet struct {
	*spcore.PushSocket
	*peerGroup
	judge *judge
}

// newPushOutlet gives settle the outcomes of the records that l lists.
func newPushOutlet(c *config, options spcore.Options, l *ledger.Ledger, roster *rosterStore, settle func(tag uint64, err error)) (*pushOutlet, error) {
	options.Content = spcore.ContentLimit{Size: plugin.MaxRecordSize(), Measure: record.Size}
	firstRun := roster != nil && roster.journal.Released() == 0 && roster.journal.Usage().Entries == 0
	judge := newJudge(c, l, options.Logger, firstRun)
	cfg := spcore.PushConfig{
		Options: options, Acks: c.socket.Acks, SendQueueSize: c.SendQueueSize, MaxInFlight: c.MaxInFlight,
		Routing: c.routing, Grace: c.RoutingGrace, MaxDeliveries: c.MaxDeliveries, OutageTimeout: c.outageTimeout(), Judge: judge.verdict, AckTimeout: c.AckTimeout,
		Describe: describer(l), Translate: new(record.Translator).Translate,
		OnConfirm: func(tag uint64, err error) { settle(tag, judge.settled(tag, err)) },
	}
	if roster != nil {
		cfg.Roster, cfg.OnRoster = roster.journal.Note(journal.Workers), roster.changed
	}
	socket, err := spcore.NewPushSocket(cfg)
	return &pushOutlet{PushSocket: socket, peerGroup: newPeerGroup(socket, c.MinPeers), judge: judge}, err
}

// settler returns the OnConfirm of a socket whose messages l lists.
func settler(l *ledger.Ledger) func(tag uint64, err error) {
	return func(tag uint64, err error) {
		if _, rejected := errors.AsType[*spcore.RejectedError](err); rejected {
			err = fmt.Errorf("the record at %s reached maxDeliveries: %w", describer(l)(tag), err)
		}
		l.Settle(tag, explain(err))
	}
}

func (o *pushOutlet) send(ctx context.Context, m *spcore.Message) error {
	if err := o.awaitPeers(ctx); err != nil {
		return err
	}
	m.Dialect = record.DialectOf(m.Header)
	o.judge.sending(m)
	if err := o.SendMessage(ctx, m); err != nil {
		return o.judge.settled(m.Tag, err)
	}
	return nil
}

// describer says which of l's records has a tag.
func describer(l *ledger.Ledger) func(tag uint64) string {
	return func(tag uint64) string {
		position, collection := l.Lookup(tag)
		return record.Place{Position: string(position), Collection: collection}.String()
	}
}

func (o *pushOutlet) state() observe.State {
	return observe.State{Socket: o.Stats(), Obsolete: o.judge.obsolete.Load()}
}
