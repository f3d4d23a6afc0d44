package destination

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// replyOutlet gives each record to a worker as a request, and then to a collector with the reply as its
// payload. Results leave in the order of their records, and a collector's confirmation settles each.
type replyOutlet struct {
	config     *config
	log        *slog.Logger
	workers    *reqOutlet
	collectors *pushOutlet
	jobs       *resequencer
	settle     func(tag uint64, err error)

	// These are used under the REQ socket's lock.
	results *record.Results
	keyer   *keyer
	dropLog reminder

	sending  scope
	running  sync.WaitGroup
	shutOnce sync.Once
}

// newReplyOutlet listens or dials at reply.urls. The outlet's own Listen and Dial are for workers.
func newReplyOutlet(ctx context.Context, c *config, options spcore.Options, l *ledger.Ledger, roster *rosterStore) (_ *replyOutlet, err error) {
	o := &replyOutlet{
		config: c, log: options.Logger, settle: settler(l), sending: newScope(), results: record.NewResults(),
		jobs: newResequencer(options.MaxQueueBytes, options.MaxMessageSize),
	}
	o.keyer, _ = newKeyer(c.routing, "") // only a template can be at fault

	cfg := reqConfig(c, options, l)
	cfg.Compression, cfg.CheckReply, cfg.OnReply = spcore.CompressionOff, o.takeReply, o.requestEnded
	socket, err := spcore.NewReqSocket(cfg)
	if err != nil {
		return nil, err
	}
	o.workers = &reqOutlet{socket, newPeerGroup(socket, c.MinPeers)}

	forCollectors := *c
	forCollectors.socket.Acks, forCollectors.MinPeers = spcore.AcksRequired, 1
	options.CPUs, options.BusyPoll, options.Logger = nil, 0, o.log.With("socket", "reply.urls")
	if o.collectors, err = newPushOutlet(&forCollectors, options, l, roster, o.resultEnded); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	if err = plugin.Attach(ctx, c.socket.Collectors, o.collectors); err != nil {
		return nil, errors.Join(fmt.Errorf("reply.urls: %w", err), socket.Close(), o.collectors.Close())
	}
	o.running.Go(o.forward)
	o.running.Go(o.askAgain)
	return o, nil
}

func (o *replyOutlet) Listen(address string) error { return o.workers.Listen(address) }

func (o *replyOutlet) Dial(address string) error { return o.workers.Dial(address) }

func (o *replyOutlet) send(ctx context.Context, m *spcore.Message) error {
	state := asked
	if _, operation := header.Peek(m.Header); operation == opencdc.OperationDelete && len(m.Data) == 0 {
		state = answered
	}
	if err := o.jobs.add(ctx, m.Tag, state, appendEntry(nil, m)); err != nil || state == answered {
		return err
	}
	err := o.ask(ctx, m)
	if err != nil {
		o.jobs.advance(m.Tag, finished, nil)
	}
	return err
}

// ask sends a request. Under routing: auto it leaves out the claims, so that any worker may take it: results are put in order anyway.
func (o *replyOutlet) ask(ctx context.Context, m *spcore.Message) error {
	if o.config.routing != spcore.RouteByKey {
		m = &spcore.Message{Data: m.Data, Tag: m.Tag}
	}
	return o.workers.send(ctx, m)
}

// takeReply is the REQ socket's CheckReply.
func (o *replyOutlet) takeReply(tag uint64, reply []byte) error {
	if len(reply) == 0 {
		o.finish(tag, nil)
		return nil
	}
	request := o.jobs.admitReply(tag, len(reply))
	if request == nil {
		if o.dropLog.due(time.Now(), true) {
			o.log.Warn("replies have suddenly grown beyond maxInFlightBytes, so some jobs are done again, after later ones; raise it, or set request.window",
				"bytes", len(reply))
		}
		return nil
	}
	e, _ := journal.ParseOutgoing(request) // send wrote it
	result, err := o.results.Make(e.Header, reply)
	if err != nil {
		return err
	}
	e.Header, e.Data = result.Header, result.Payload
	if result.Record != nil {
		o.rekey(&e, result.Record)
	}
	o.jobs.advance(tag, answered, e.Append(nil))
	return nil
}

// rekey puts the key of a worker's whole record in the place of the request's own key.
func (o *replyOutlet) rekey(e *journal.Outgoing, rec *opencdc.Record) {
	key, _ := o.keyer.ownKey(context.Background(), *rec) // it has no schema to fetch
	if o.config.RoutingKey == "" {
		e.Key = key
	}
	e.Ordered = e.Ordered || changesEarlier(rec.Operation)
	e.Claims = append([]journal.Claim{{Key: key, Shared: o.config.RoutingKey != "" && !e.Ordered}}, e.Claims[min(1, len(e.Claims)):]...)
}

func (o *replyOutlet) requestEnded(tag uint64, _ []byte, err error) {
	if err != nil { // otherwise takeReply has dealt with it
		o.finish(tag, err)
	}
}

func (o *replyOutlet) resultEnded(tag uint64, err error) {
	if err != nil {
		err = fmt.Errorf("its result was not collected: %w", err)
	}
	o.finish(tag, err)
}

func (o *replyOutlet) finish(tag uint64, err error) {
	o.jobs.advance(tag, finished, nil)
	o.settle(tag, err)
}

func (j *job) parse() *spcore.Message {
	e, _ := journal.ParseOutgoing(j.message) // this process wrote it
	m := new(spcore.Message)
	setFromEntry(m, &e)
	m.Tag = j.tag
	return m
}

// forward sends the results in order, until shutdown.
func (o *replyOutlet) forward() {
	for {
		j, err := o.jobs.nextResult(o.sending)
		if err != nil {
			return
		}
		switch err := o.sendResult(&j); {
		case err == nil:
			o.jobs.advance(j.tag, forwarded, nil)
		case o.sending.Err() == nil:
			o.resultEnded(j.tag, err)
		}
		plugin.CollectAfter(len(j.message))
	}
}

// sendResult applies sendTimeout, unless the record is journaled. It then waits for as long as it takes.
func (o *replyOutlet) sendResult(j *job) error {
	c := o.config
	if c.SendTimeout == 0 || c.JournalDir != "" {
		return o.collectors.send(o.sending, j.parse())
	}
	ctx, cancel := context.WithTimeout(o.sending, c.SendTimeout)
	defer cancel()
	err := o.collectors.send(ctx, j.parse())
	if errors.Is(err, context.DeadlineExceeded) {
		return errTimeout(roleCollector, c.SendTimeout)
	}
	return err
}

// askAgain repeats the requests whose replies were dropped, until shutdown.
func (o *replyOutlet) askAgain() {
	for {
		j, err := o.jobs.nextDropped(o.sending)
		if err != nil {
			return
		}
		if err := o.ask(o.sending, j.parse()); err != nil && o.sending.Err() == nil {
			o.finish(j.tag, err)
		}
	}
}

// Discard gives up what waits for the peers that are missing.
func (o *replyOutlet) Discard(err error) {
	if o.workers.Peers() == 0 {
		o.workers.Discard(err)
	}
	if o.collectors.Peers() == 0 {
		o.collectors.Discard(err)
	}
}

// Shutdown sends no result that follows a record which it gives up, since that one will come again.
func (o *replyOutlet) Shutdown(ctx context.Context) (err error) {
	o.shutOnce.Do(func() {
		o.jobs.close()
		if o.workers.Peers() > 0 || o.jobs.count().unanswered == 0 {
			o.jobs.awaitForwarded(ctx)
		}
		o.sending.end(nil)
		o.running.Wait()
		left := o.jobs.unforwarded()
		// The REQ socket closes before those jobs are finished, so that no reply comes for one. Its error would count them a second time.
		_ = o.workers.Shutdown(o.sending)
		if len(left) > 0 {
			undelivered := &spcore.UndeliveredError{Messages: len(left)}
			for _, j := range left {
				undelivered.Bytes += len(j.parse().Data)
				o.finish(j.tag, spcore.ErrClosed)
			}
			err = undelivered
		}
		err = errors.Join(err, o.collectors.Shutdown(ctx))
	})
	return err
}
