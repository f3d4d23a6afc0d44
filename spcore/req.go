package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// AdaptiveWindow is the [ReqConfig.Window] that fits itself to each worker. One
// that does a job at a time gets one or two, unless they take it mere
// milliseconds. One that answers many as fast as few gets more and more.
//
// A nanomsg worker drops a reply while it is still writing the one before. So a
// worker gets one request at a time at first, and one that could be such a worker
// never gets more than the kernel can hold replies to.
const AdaptiveWindow = -1

// requestOverhead is about what a request costs beside its body.
const requestOverhead = 256

// ReqConfig configures a [ReqSocket]. Its zero value works.
type ReqConfig struct {
	Options
	// RequestTimeout is how long a worker may take over a request before it is
	// sent again. The wait behind earlier requests does not count while the worker
	// answers those. It may run over by half a second. Default 60 s.
	RequestTimeout time.Duration
	// MaxDeliveries is the number of timeouts, ended links and bad replies laid to one request
	// at which it fails with a [*RejectedError]. Default: no limit.
	MaxDeliveries int
	// OutageTimeout is as [PushConfig.OutageTimeout].
	OutageTimeout time.Duration
	// Describe is as [PushConfig.Describe].
	Describe func(tag uint64) string
	// Window is how many requests a worker may have unanswered, or
	// [AdaptiveWindow]. Default: no limit, so slow workers get as many as fast ones,
	// and nanomsg workers may drop large replies.
	Window int
	// Routing says what a [Message.Key] means, as on an acknowledged link.
	Routing Routing
	// Grace is how long the ordered keys of a worker wait when it has gone, or
	// fallen silent, with requests of them. It may still be at those. Default 15 s.
	Grace time.Duration
	// OnReply, if set, is called once for each message that SendMessage accepted,
	// with its [Message.Tag] and either an error or its reply, which is valid during
	// the call. It runs under the socket's lock: it must be quick and must not call the socket.
	OnReply func(tag uint64, reply []byte, err error)
	// CheckReply, if set, sees each such reply first, and is called in the same way. If it returns an error, the
	// request has failed as by [Receipt.Nack], and is sent again until MaxDeliveries. So has one whose reply is
	// over MaxMessageSize, which is never taken for an outage.
	CheckReply func(tag uint64, reply []byte) error
}

// ReqSocket gives each request to one REP peer, going round those that are
// ready. It keeps the request until the reply comes, and sends it again, to
// another peer if there is one, when that takes too long or the link ends. So a
// request is handled at least once, by any stock worker. A reply that is over
// MaxMessageSize ends its request too, with an error that wraps [ErrTooLarge].
//
// There are three ways to ask: Request, from any number of goroutines; Send and
// Recv, on the socket or on contexts; and SendMessage, which waits for no reply.
type ReqSocket struct {
	reqSender
	cfg     ReqConfig
	main    ReqContext
	callers core.Callers
	blocked int // sends that wait for a worker

	requests map[uint32]*request // by ID
	lastID   uint32
	workers  uint64 // that have joined the router so far
	// bytes is the cost of all requests. Only those from SendMessage count as pending.
	bytes int
}

// request is kept from its send until no worker need see it again.
type request struct {
	route.Ticket
	core.Packet
	id   [wire.WordLen]byte
	tag  uint64
	call *call // nil if it came from SendMessage
	// settled is set once its sender has the outcome, or wants none.
	settled    bool
	sentBefore bool
	skippedBy  *reqLink
	flight
}

// cost is about the memory that keeping r takes.
func (r *request) cost() int {
	return pool.Size(len(r.Body)) + requestOverhead + route.ClaimCost*r.Len()
}

func (r *request) routed() route.Message[*request] {
	return route.Message[*request]{Ticket: r.Ticket, Item: r}
}

// call is a request whose outcome one goroutine collects.
type call struct {
	request       *request
	reply         []byte
	err           error
	done, awaited bool
	waiter        core.WaitList
}

// NewReqSocket returns a REQ socket with no peers. Close it when done.
func NewReqSocket(cfg ReqConfig) (*ReqSocket, error) {
	cfg.RequestTimeout = cmp.Or(cfg.RequestTimeout, time.Minute)
	err := errors.Join(notNegative("RequestTimeout", cfg.RequestTimeout), notNegative("MaxDeliveries", cfg.MaxDeliveries),
		notNegative("Grace", cfg.Grace), within("Routing", cfg.Routing, RouteByKey, RouteRoundRobin))
	if cfg.Window != AdaptiveWindow {
		err = errors.Join(err, notNegative("Window", cfg.Window))
	}
	if err != nil {
		return nil, err
	}
	s := &ReqSocket{cfg: cfg, requests: make(map[uint32]*request), lastID: rand.Uint32()}
	s.main.socket = s
	if err := s.init(cfg.Options, pattern{protocol: wire.Req, attach: s.attach, wake: s.wake}); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.start(s, cfg.Routing, route.Config{Grace: cmp.Or(cfg.Grace, defaultGrace), MaxDeliveries: cfg.MaxDeliveries, OutageTimeout: cfg.OutageTimeout})
	s.describeTag = cfg.Describe
	s.router.EndStart() // stock workers cannot tell of an earlier run
	s.completeStats = s.explainBacklog
	return s, nil
}

// Request sends data and waits for its reply, which the caller owns. The end of
// ctx abandons the request.
func (s *ReqSocket) Request(ctx context.Context, data []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := new(call)
	if err := s.send(ctx, &request{Packet: core.Packet{Body: data}, call: c}); err != nil {
		return nil, err
	}
	if err := s.await(ctx, c); err != nil {
		s.abandon(c, err)
	}
	return c.reply, c.err
}

// Send starts a request; see [ReqContext.Send].
func (s *ReqSocket) Send(data []byte) error { return s.main.Send(data) }

// SendContext is Send with a context.
func (s *ReqSocket) SendContext(ctx context.Context, data []byte) error {
	return s.main.SendContext(ctx, data)
}

// Recv waits for the reply; see [ReqContext.Recv].
func (s *ReqSocket) Recv() ([]byte, error) { return s.main.Recv() }

// RecvContext is Recv with a context.
func (s *ReqSocket) RecvContext(ctx context.Context) ([]byte, error) { return s.main.RecvContext(ctx) }

// NewContext returns the means to have a request open beside the socket's own. Close it when done.
func (s *ReqSocket) NewContext() *ReqContext { return &ReqContext{socket: s} }

// SendMessage waits until a worker is ready, sends m's data as a request, and
// takes m over if it succeeds. Flush, Close and OnReply tell of the reply.
func (s *ReqSocket) SendMessage(ctx context.Context, m *Message) error {
	r := &request{Packet: packetOf(m), tag: m.Tag}
	s.cfg.Routing.fill(&r.Ticket, m)
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.send(ctx, r))
}

// Flush waits until all that SendMessage accepted is answered. It returns an
// [*UndeliveredError] if any was given up with no OnReply to hear of it.
func (s *ReqSocket) Flush(ctx context.Context) error { return s.flush(ctx) }

// Discard fails with err the requests that no worker has.
func (s *ReqSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(err)
}

// Close is Shutdown within DrainTimeout.
func (s *ReqSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown fails all calls, waits until ctx ends for the replies to what
// SendMessage accepted, and closes the socket. It returns an [*UndeliveredError] if any is left.
func (s *ReqSocket) Shutdown(ctx context.Context) error {
	return s.shutDownAndReport(ctx, false, func(ctx context.Context) {
		for _, r := range s.requests {
			s.abandon(r.call, ErrClosed)
		}
		s.callers.Close()
		s.awaitDelivery(ctx)
	}, s.discard)
}

func (s *ReqSocket) wake() {
	s.wakeSenders()
	s.callers.PassOn(s.core)
}

// send may release the mutex.
func (s *ReqSocket) send(ctx context.Context, r *request) error {
	if err := cmp.Or(ctx.Err(), s.checkSize(len(r.Body))); err != nil {
		return err
	}
	s.core.StartLazyDials()
	if !s.maySend() {
		s.blocked++
		err := s.callers.Await(s.core, &s.senders, &core.Deadline{Context: ctx}, s.maySend)
		s.blocked--
		if err != nil {
			return err
		}
	}
	if s.core.Closed() {
		return ErrClosed
	}
	for s.lastID++; s.requests[s.lastID|wire.IDBit] != nil; {
		s.lastID++
	}
	s.requests[s.lastID|wire.IDBit] = r
	binary.BigEndian.PutUint32(r.id[:], s.lastID|wire.IDBit)
	s.order++
	r.Order, r.Packet = s.order, r.Retained()
	r.Backtrace = r.id[:]
	s.bytes += r.cost()
	if r.call != nil {
		r.call.request = r
	} else {
		s.pending++
	}
	if r.Ordered {
		s.checkOrder(&r.Ticket)
	}
	if w := s.router.Pick(&r.Ticket, 0); w != nil {
		l := w.Link.(*reqLink)
		l.add(r)
		s.core.Flush(l.Link)
	} else {
		s.router.Add(r.routed())
		s.dispatch()
	}
	return nil
}

func (s *ReqSocket) maySend() bool {
	return s.core.Closed() || s.bytes < s.opts.MaxQueueBytes && (s.router.AnyReady() || s.router.Failing())
}

func (s *ReqSocket) wakeSenders() {
	if s.blocked > 0 && s.maySend() {
		s.callers.Wake(&s.senders)
	}
}

func (s *ReqSocket) give(w *route.Worker[*request], m route.Message[*request]) {
	r, l := m.Item, w.Link.(*reqLink)
	r.Ticket = m.Ticket
	if r.settled && r.call != nil { // it was abandoned while it waited
		s.router.Forget(w, &r.Ticket)
		s.forget(r)
		return
	}
	l.add(r)
	l.FlushSoon()
}

func (s *ReqSocket) giveUp(r **request, err error) {
	if !(*r).settled { // otherwise its caller has stopped waiting, and knows
		s.warnUndeliverable(len((*r).Body), err)
	}
	s.settle(*r, nil, err)
	s.forget(*r)
}

// await returns nil once c is done. It may release the mutex.
func (s *ReqSocket) await(ctx context.Context, c *call) error {
	c.awaited = true
	defer func() { c.awaited = false }()
	return s.callers.Await(s.core, &c.waiter, &core.Deadline{Context: ctx}, func() bool { return c.done })
}

// settle tells r's sender of the outcome, unless it has been told.
func (s *ReqSocket) settle(r *request, reply []byte, err error) {
	if r.settled {
		return
	}
	r.settled = true
	if c := r.call; c != nil {
		c.done, c.err = true, err
		if err == nil {
			c.reply = copyOf(reply)
		}
		s.callers.Wake(&c.waiter)
		return
	}
	if s.cfg.OnReply != nil {
		s.cfg.OnReply(r.tag, reply, err)
	}
	if err != nil && !r.answered && (s.cfg.OnReply == nil || s.core.Closed()) {
		s.countLost(len(r.Body))
	}
}

// forget is called when r has left the router and its link.
func (s *ReqSocket) forget(r *request) {
	delete(s.requests, binary.BigEndian.Uint32(r.id[:]))
	s.bytes -= r.cost()
	r.Owner.Release()
	r.Packet = core.Packet{}
	if r.call == nil {
		s.settled()
	}
}

// abandon ends c, if there is one and it is open. A reply that still comes is dropped.
func (s *ReqSocket) abandon(c *call, why error) {
	if c == nil || c.request == nil || c.done {
		return
	}
	s.settle(c.request, nil, why)
	if l := c.request.at; l != nil {
		l.finish(c.request)
		l.FinishIfRetired()
		l.wake()
	}
}

func (s *ReqSocket) tick([]*route.Worker[*request]) {
	for _, l := range s.core.Links() {
		l.Role().(*reqLink).checkTimeouts()
	}
	s.recall()
}

// recall gives work again to the workers whose time aside is over, or to all if there is no other.
func (s *ReqSocket) recall() {
	nobody := !s.hasWorkerBut(nil)
	for _, link := range s.core.Links() {
		if l := link.Role().(*reqLink); nobody || s.router.Now() >= l.asideUntil {
			l.skipped = nil
			l.addWorker()
			s.router.Wake(l.worker)
		}
	}
	s.dispatch()
}

func (s *ReqSocket) hasWorkerBut(except *reqLink) bool {
	return slices.ContainsFunc(s.core.Links(), func(link *core.Link) bool {
		l := link.Role().(*reqLink)
		return l != except && link.Joined() && l.worker != nil && l.skipped == nil
	})
}

func (s *ReqSocket) explainBacklog(stats *Stats) {
	stats.Busy = s.blocked > 0 || s.router.LacksRoom()
	waiting := s.router.Waiting()+s.blocked > 0
	slowest, age := s.backlog(stats, waiting)
	if (!waiting || s.core.Peers() > 0) && !s.router.Failing() && (age >= ack.StuckAfter || waiting && age > slowAfter) {
		stats.Blocked = fmt.Sprintf("worker %s has left a request unanswered for %s", slowest.Label(), age.Round(time.Second))
	}
}

// ReqContext has one request open at a time on a shared [ReqSocket].
type ReqContext struct {
	socket *ReqSocket
	open   *call
	closed bool
}

// Send waits until a worker is ready, and sends a request in place of the
// context's last one. The caller may reuse data afterwards.
func (c *ReqContext) Send(data []byte) error { return c.SendContext(background, data) }

// SendContext is Send with a context.
func (c *ReqContext) SendContext(ctx context.Context, data []byte) error {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.closed {
		return ErrClosed
	}
	s.abandon(c.open, ErrCanceled)
	c.open = nil
	next := new(call)
	if err := s.send(ctx, &request{Packet: core.Packet{Body: data}, call: next}); err != nil {
		return err
	}
	// Others may have used the context while the send waited.
	s.abandon(c.open, ErrCanceled)
	if c.closed {
		s.abandon(next, ErrClosed)
		return ErrClosed
	}
	c.open = next
	return nil
}

// Recv waits for the reply, which the caller owns. The wait ends with
// [ErrCanceled] when a new request starts. With no request open it returns [ErrState].
func (c *ReqContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context, whose end leaves the request open.
func (c *ReqContext) RecvContext(ctx context.Context) ([]byte, error) {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	open := c.open
	switch {
	case c.closed || s.core.Closed():
		return nil, ErrClosed
	case open == nil || open.awaited:
		return nil, ErrState
	}
	if err := s.await(ctx, open); err != nil {
		return nil, err
	}
	if c.open == open {
		c.open = nil
	}
	return open.reply, open.err
}

// Close abandons the context's request. Later calls return [ErrClosed].
func (c *ReqContext) Close() error {
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	c.closed = true
	c.socket.abandon(c.open, ErrClosed)
	return nil
}
