package spcore

import (
	"context"
	"errors"
	"hash/maphash"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// RepConfig configures a [RepSocket]. Its zero value works.
type RepConfig struct {
	Options
	// MaxHops drops requests that have crossed more links than this, up to 255. Default 8.
	MaxHops int
	// RecvQueueSize is as [PullConfig.RecvQueueSize].
	RecvQueueSize int
	// Raw makes a socket for replying in any order. It has only RecvMessage,
	// RecvBatch and SendMessage. The header of a request is its way back, and a
	// reply goes where its header says.
	Raw bool
	// SkipResends, with Raw, drops a client's resend of a request that awaits its
	// reply, and counts it as Redelivered in [Stats]. If the client has reconnected,
	// the reply follows it. The socket remembers each request until it is answered,
	// so answer all.
	SkipResends bool
}

// RepSocket receives requests from REQ peers, taking from each in turn, and
// replies to each once. It holds one request at a time; for more, see NewContext.
type RepSocket struct {
	replier
	openRequests *openRequests // nil without SkipResends
	draining     bool
}

// NewRepSocket returns a REP socket with no peers. Close it when done.
func NewRepSocket(cfg RepConfig) (*RepSocket, error) {
	s := new(RepSocket)
	if err := errors.Join(s.prepare(cfg.Raw, cfg.MaxHops), notNegative("RecvQueueSize", cfg.RecvQueueSize)); err != nil {
		return nil, err
	}
	if cfg.SkipResends {
		if !cfg.Raw {
			return nil, errors.New("spcore: SkipResends needs Raw")
		}
		s.openRequests = newOpenRequests()
		s.linkFor = s.openRequests.answer
	}
	if err := s.init(cfg.Options, pattern{protocol: wire.Rep, attach: s.attach, wake: s.inbox.Wake}); err != nil {
		return nil, err
	}
	s.inbox.Init(s.core, cfg.RecvQueueSize, func() bool { return s.draining })
	return s, nil
}

// NewContext returns the means to hold a request beside the socket's own. Each
// request goes to one context.
func (s *RepSocket) NewContext() *RepContext { return &RepContext{replyContext{socket: &s.replier}} }

// RepContext holds one request at a time on a shared [RepSocket]. It needs no closing.
type RepContext struct{ replyContext }

// RecvBatch is as [PullSocket.RecvBatch], on a raw socket.
func (s *RepSocket) RecvBatch(ctx context.Context, batch []*Message, maxBytes int) (int, error) {
	if !s.raw {
		return 0, ErrNotSupported
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recvBatch(ctx, batch, maxBytes)
}

// Drain begins a stop that loses nothing, and returns at once. The socket takes
// no new peers or requests, and receives return [io.EOF]. Replies still go out.
// Clients send their unanswered requests again, to another peer, after Close.
func (s *RepSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.core.StopEndpoints()
	s.inbox.Discard(true)
	s.inbox.Wake()
}

// repLink is a REP socket's side of a link.
type repLink struct {
	replierLink
	client *client // nil without SkipResends
}

func (s *RepSocket) attach(l *core.Link) core.Role {
	r := new(repLink)
	r.init(&s.replier, l)
	wellFormed := r.wanted
	if s.openRequests != nil {
		r.client = s.openRequests.newClient(l)
		r.complete = func(m *Message) { setRoute(m, r.client.queued.PopFront()) }
	}
	r.wanted = func(data []byte) bool {
		switch {
		case !wellFormed(data):
			return false
		case s.draining || s.core.Closed() || l.Retiring():
			l.Counts.Refused++
		case r.client != nil && !r.client.admit(data):
			l.Counts.Redelivered++
		default:
			return true
		}
		l.Counts.Received++
		return false
	}
	return r
}

// WantsInput takes no more requests from a client that does not read its replies.
func (r *repLink) WantsInput() bool { return !r.Full() && r.queue.HasRoom() }

func (r *repLink) AfterWrite() {
	if r.WriteEnded() {
		r.Out.Drop()
	}
	if r.Paused() && r.WantsInput() {
		r.Resume()
	}
}

func (r *repLink) Detached() {
	r.replierLink.Detached()
	if r.client != nil {
		r.client.leave()
	}
}

func (r *repLink) Load() (load core.Load) {
	if r.client != nil {
		load.InFlight = len(r.client.requests)
	}
	return load
}

// openRequests lists the requests that a REP socket has read and not answered, to
// tell a resend from a new request.
//
// Clients choose their IDs alone, so an ID proves little. A resend has the same
// backtrace and the same body, and comes on the first one's link or after that has ended.
type openRequests struct {
	seed maphash.Seed
	// A token stands in a request's route where the ID of its link would.
	tokens    map[uint32]*openRequest
	lastToken uint32
	linkless  client // holds the requests whose links have ended
}

type openRequest struct {
	digest uint64
	client *client
}

// client holds the requests whose replies go to one link.
type client struct {
	all      *openRequests
	link     *core.Link
	requests map[uint64]*openRequest // by digest
	queued   deque.Deque[uint32]     // the tokens of those in the link's queue
}

func newOpenRequests() *openRequests {
	u := &openRequests{seed: maphash.MakeSeed(), tokens: make(map[uint32]*openRequest)}
	u.linkless.requests = make(map[uint64]*openRequest)
	return u
}

func (u *openRequests) newClient(l *core.Link) *client {
	return &client{all: u, link: l, requests: make(map[uint64]*openRequest)}
}

// answer forgets a request, and returns the link for its reply, or nil.
func (u *openRequests) answer(token uint32) *core.Link {
	r := u.tokens[token]
	if r == nil {
		return nil
	}
	delete(u.tokens, token)
	delete(r.client.requests, r.digest)
	return r.client.link
}

// admit reports whether a message, with its backtrace, is a new request.
func (c *client) admit(message []byte) bool {
	u := c.all
	digest := maphash.Bytes(u.seed, message)
	if c.requests[digest] != nil {
		return false
	}
	if first := u.linkless.requests[digest]; first != nil {
		delete(u.linkless.requests, digest)
		c.adopt(first)
		return false
	}
	r := &openRequest{digest: digest}
	c.adopt(r)
	for u.lastToken++; u.tokens[u.lastToken] != nil; {
		u.lastToken++
	}
	u.tokens[u.lastToken] = r
	c.queued.PushBack(u.lastToken)
	return true
}

func (c *client) adopt(r *openRequest) { r.client, c.requests[r.digest] = c, r }

func (c *client) leave() {
	for _, r := range c.requests {
		c.all.linkless.adopt(r)
	}
	c.requests = nil
}
