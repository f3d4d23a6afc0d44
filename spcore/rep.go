package spcore

import (
	"context"
	"errors"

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
	answerer
	underWay *underWay // nil without SkipResends
	draining bool
}

// NewRepSocket returns a REP socket with no peers. Close it when done.
func NewRepSocket(cfg RepConfig) (*RepSocket, error) {
	s := new(RepSocket)
	if err := errors.Join(s.prepare(cfg.Raw, cfg.MaxHops), notNegative("RecvQueueSize", cfg.RecvQueueSize)); err != nil {
		return nil, err
	}
	s.inbox.depth, s.inbox.drained = cfg.RecvQueueSize, func() bool { return s.draining }
	if cfg.SkipResends {
		if !cfg.Raw {
			return nil, errors.New("spcore: SkipResends needs Raw")
		}
		s.underWay = newUnderWay()
		s.linkFor = s.underWay.answer
	}
	if err := s.init(cfg.Options, wire.Rep, AcksOff, s); err != nil {
		return nil, err
	}
	return s, nil
}

// NewContext returns the means to hold a request beside the socket's own. Each
// request goes to one context.
func (s *RepSocket) NewContext() *RepContext { return &RepContext{answerContext{socket: &s.answerer}} }

// RepContext holds one request at a time on a shared [RepSocket]. It needs no closing.
type RepContext struct{ answerContext }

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
	return recvSieved(ctx, &s.inbox, batch, maxBytes)
}

// Drain begins a stop that loses nothing, and returns at once. The socket takes
// no new peers or requests, and receives return [io.EOF]. Replies still go out.
// Clients send their unanswered requests again, to another peer, after Close.
func (s *RepSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.stopEndpoints()
	for !s.inbox.empty() {
		feed := s.inbox.turns.Front()
		feed.discard(func(*wire.Message) { feed.link.counts.Refused++ })
	}
	s.inbox.wake()
}

// repLink is a REP socket's side of a link.
type repLink struct {
	answerLink
	rep    *RepSocket
	client *client // nil without SkipResends
}

func (s *RepSocket) attach(l *link) role {
	r := &repLink{rep: s}
	r.attach(&s.answerer, l)
	sound := r.keep
	if s.underWay != nil {
		r.client = s.underWay.newClient(l)
		r.dress = func(m *Message) { liftRoute(m, r.client.queued.PopFront()) }
	}
	r.keep = func(data []byte) bool {
		switch {
		case !sound(data):
			return false
		case s.draining || s.closed || l.retiring:
			l.counts.Refused++
		case r.client != nil && !r.client.admit(data):
			l.counts.Redelivered++
		default:
			return true
		}
		l.counts.Received++
		return false
	}
	return r
}

// wantsInput takes no more requests from a client that does not read its replies.
func (r *repLink) wantsInput() bool {
	return r.link.out.Unwritten() < min(maxUnwritten, r.rep.share()) && r.feed.wantsInput()
}

func (r *repLink) afterWrite() {
	if r.link.writeEnded && !r.link.writing {
		r.link.out.Drop()
	}
	if r.link.paused && r.wantsInput() {
		r.link.resume()
	}
	if !r.link.finishing {
		r.link.finishIfRetired()
	}
}

func (r *repLink) detached() {
	r.answerLink.detached()
	if r.client != nil {
		r.client.leave()
	}
}

func (r *repLink) load() (window, inFlight int) {
	if r.client == nil {
		return 0, 0
	}
	return 0, len(r.client.requests)
}
