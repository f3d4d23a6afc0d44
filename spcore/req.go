package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"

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
	// MaxDeliveries is the number of timeouts and ended links laid to one request
	// at which it fails with a [*RejectedError]. Default: no limit.
	MaxDeliveries int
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
	socket
	cfg     ReqConfig
	router  *route.Router[*request]
	main    ReqContext
	callers callers
	senders waitList
	blocked int  // senders that wait, in that list or in the poller
	turn    call // stands for a sender that has the poller

	requests map[uint32]*request // by ID
	order    uint64              // follows the router's time, and so tells a request's age
	lastID   uint32
	enlisted uint64 // workers so far
	bytes    int
	pending  int // of the requests, those from SendMessage
	lost     UndeliveredError

	warnedOfOrder bool
}

// request is kept from its send until no worker need see it again.
type request struct {
	route.Ticket
	parcel
	id   [wire.WordLen]byte
	tag  uint64
	call *call // nil if it came from SendMessage
	// settled is set once its sender has the outcome, or wants none.
	settled   bool
	delivered bool // it has been given to a link before
	skippedBy *reqLink
	flight
}

// cost is about the memory that keeping r takes.
func (r *request) cost() int { return pool.Size(len(r.body)) + requestOverhead }

func (r *request) message() route.Message[*request] {
	return route.Message[*request]{Ticket: r.Ticket, Item: r}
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
	s.router = route.New[*request](route.Config{Grace: cmp.Or(cfg.Grace, defaultGrace), MaxDeliveries: cfg.MaxDeliveries})
	s.router.EndStart() // stock workers cannot tell of an earlier run
	s.main.socket = s
	s.callers = callers{inbox: inbox[*reqLink]{socket: &s.socket}, waiting: make(map[*call]*waitList)}
	if err := s.init(cfg.Options, wire.Req, AcksOff, s); err != nil {
		return nil, err
	}
	s.everyTick(s.tick)
	return s, nil
}

// Request sends data and waits for its reply, which the caller owns. The end of
// ctx abandons the request.
func (s *ReqSocket) Request(ctx context.Context, data []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := new(call)
	if err := s.send(ctx, &request{parcel: parcel{body: data}, call: c}); err != nil {
		return nil, err
	}
	if err := s.callers.await(ctx, c); err != nil {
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
	r := &request{Ticket: s.cfg.Routing.ticket(m), parcel: parcelOf(m), tag: m.Tag}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.send(ctx, r))
}

// send may release the mutex.
func (s *ReqSocket) send(ctx context.Context, r *request) error {
	if err := cmp.Or(ctx.Err(), s.checkSize(len(r.body))); err != nil {
		return err
	}
	s.dialLazy()
	if err := s.awaitTurn(ctx); err != nil {
		return err
	} else if s.closed {
		return ErrClosed
	}
	for s.lastID++; s.requests[s.lastID|wire.IDBit] != nil; {
		s.lastID++
	}
	s.requests[s.lastID|wire.IDBit] = r
	binary.BigEndian.PutUint32(r.id[:], s.lastID|wire.IDBit)
	s.order = max(s.order+1, uint64(s.router.Now()))
	r.Order, r.parcel = s.order, r.kept()
	r.backtrace = r.id[:]
	s.bytes += r.cost()
	if r.call != nil {
		r.call.request = r
	} else {
		s.pending++
	}
	if r.Ordered && !s.warnedOfOrder && s.router.Several() {
		s.warnedOfOrder = s.warnOfOrder(s.cfg.Routing.disorder(&r.Ticket))
	}
	if w := s.router.Pick(&r.Ticket, 0); w != nil {
		l := w.Link.(*reqLink)
		l.give(r)
		s.touch(l.link)
		s.flushOffered()
	} else {
		s.router.Add(r.message())
		s.dispatch()
	}
	return nil
}

func (s *ReqSocket) maySend() bool {
	return s.closed || s.bytes < s.opts.MaxQueueBytes && (s.router.AnyReady() || s.router.Searching())
}

// awaitTurn waits for maySend, and reads the replies that it waits for if it can.
func (s *ReqSocket) awaitTurn(ctx context.Context) error {
	if s.maySend() {
		return nil
	}
	s.blocked++
	defer func() { s.blocked--; s.callers.passOn() }()
	for p := (patience{ctx: ctx}); !s.maySend(); {
		if err := p.exhausted(); err != nil {
			return err
		}
		if !s.callers.poll(&s.turn, &p) {
			s.senders.wait(&s.mu, &p)
		}
	}
	return nil
}

func (s *ReqSocket) wakeSenders() {
	if s.blocked > 0 && s.maySend() {
		s.senders.wakeAll()
		s.callers.interrupt(&s.turn)
	}
}

// dispatch moves waiting requests to ready workers, and lets senders go on.
func (s *ReqSocket) dispatch() {
	for s.router.Busy() && s.endpoints.Err() == nil {
		m, w, ok := s.router.Next()
		if !ok {
			break
		}
		r, l := m.Item, w.Link.(*reqLink)
		if r.Ticket = m.Ticket; r.settled && r.call != nil {
			s.router.Forget(w, &r.Ticket)
			s.forget(r)
			continue
		}
		l.give(r)
		l.link.flushSoon()
	}
	s.wakeSenders()
}

// settle tells r's sender of the outcome, unless it has been told.
func (s *ReqSocket) settle(r *request, reply []byte, err error) {
	switch {
	case r.settled:
		return
	case r.call != nil:
		s.callers.complete(r.call, reply, err)
	case s.cfg.OnReply != nil:
		s.cfg.OnReply(r.tag, reply, err)
	}
	if r.settled = true; err != nil && !r.answered && r.call == nil && (s.cfg.OnReply == nil || s.closed) {
		s.lost.Messages++
		s.lost.Bytes += len(r.body)
	}
}

// forget follows r's leaving the router and its link.
func (s *ReqSocket) forget(r *request) {
	delete(s.requests, binary.BigEndian.Uint32(r.id[:]))
	s.bytes -= r.cost()
	r.owner.Release()
	r.parcel = parcel{}
	if r.call == nil {
		if s.pending--; s.pending == 0 {
			s.changed.wakeAll()
		}
	}
}

// abandon ends c, if there is one and it is open. Its reply will be a stray.
func (s *ReqSocket) abandon(c *call, why error) {
	if c == nil || c.request == nil || c.done {
		return
	}
	r := c.request
	if s.settle(r, nil, why); r.at != nil {
		l := r.at
		l.finish(r)
		l.wake()
	}
}

// Flush waits until all that SendMessage accepted is answered. It returns an
// [*UndeliveredError] if any was given up with no OnReply to hear of it.
func (s *ReqSocket) Flush(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.changed.until(&s.mu, &patience{ctx: ctx}, func() bool { return s.pending == 0 }), s.lost.orNil())
}

// Discard fails with err the requests that no worker has.
func (s *ReqSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(cmp.Or(err, ErrNoPeers))
}

func (s *ReqSocket) discard(err error) {
	for _, m := range s.router.Drain() {
		s.settle(m.Item, nil, err)
		s.forget(m.Item)
	}
	s.wakeSenders()
}

// Close is Shutdown within DrainTimeout.
func (s *ReqSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown fails all calls, waits until ctx ends for the replies to what
// SendMessage accepted, and closes the socket. It returns an [*UndeliveredError] if any is left.
func (s *ReqSocket) Shutdown(ctx context.Context) error {
	first := s.shutdown(ctx, func() {
		for _, r := range s.requests {
			s.abandon(r.call, ErrClosed)
		}
		s.callers.inbox.close()
		s.awaitDelivery(ctx, func() bool { return s.pending == 0 })
	})
	if !first {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(ErrClosed)
	return s.lost.orNil()
}

func (s *ReqSocket) wake() {
	s.senders.wakeAll() // to take the poller
	s.wakeSenders()
	s.callers.passOn()
}
