package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// defaultMaxHops is that of the stock libraries.
const defaultMaxHops = 8

// answerer is what RESPONDENT and REP sockets share. Both receive questions,
// and send each reply back along its question's backtrace.
//
// The route of a question is a word that names its link, then its backtrace.
type answerer struct {
	socket
	raw     bool
	maxHops int
	inbox   inbox[*sieve]
	main    answerContext
	// linkFor returns the link that the first word of a route names, or nil. It
	// is called once for each reply.
	linkFor func(name uint32) *link
	byID    map[uint32]*link
}

func (s *answerer) prepare(raw bool, maxHops int) error {
	s.raw, s.maxHops = raw, cmp.Or(maxHops, defaultMaxHops)
	s.inbox = inbox[*sieve]{socket: &s.socket}
	s.main.socket = s
	s.byID = make(map[uint32]*link)
	s.linkFor = func(id uint32) *link { return s.byID[id] }
	return within("MaxHops", s.maxHops, 1, wire.MaxHops)
}

// Recv waits for a survey or request, and abandons the last one. The caller owns the result.
func (s *answerer) Recv() ([]byte, error) { return s.main.Recv() }

// RecvContext is Recv with a context.
func (s *answerer) RecvContext(ctx context.Context) ([]byte, error) { return s.main.RecvContext(ctx) }

// Send replies to what was last received, or returns [ErrState] if nothing
// awaits a reply. It does not block, and succeeds even if the peer has gone.
func (s *answerer) Send(data []byte) error { return s.main.Send(data) }

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (s *answerer) RecvMessage(ctx context.Context) (*Message, error) {
	if !s.raw {
		return s.main.RecvMessage(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return recvOneSieved(ctx, &s.inbox)
}

// SendMessage is Send that takes m over if it succeeds. A raw socket routes it by its header.
func (s *answerer) SendMessage(m *Message) error {
	if !s.raw {
		return m.releaseIfSent(s.main.send(parcelOf(m)))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.reply(m.Header, parcelOf(m)))
}

// Close is Shutdown within DrainTimeout.
func (s *answerer) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown writes the queued replies until ctx ends, and closes the socket.
func (s *answerer) Shutdown(ctx context.Context) error {
	s.shutdown(ctx, s.inbox.close)
	return nil
}

func (s *answerer) wake() { s.inbox.wake() }

var errNoRoute = errors.New("spcore: the header of a raw reply must be that of its survey or request")

// reply may release the mutex. A reply to a peer that has gone is dropped.
func (s *answerer) reply(route []byte, p parcel) error {
	switch {
	case s.closed:
		return ErrClosed
	case len(route) < 2*wire.WordLen:
		return errNoRoute
	}
	if err := s.checkSize(len(p.body)); err != nil {
		return err
	}
	if l := s.linkFor(binary.BigEndian.Uint32(route)); l != nil {
		p.backtrace = route[wire.WordLen:]
		l.offer(p)
		s.flushOffered()
	} else {
		s.departed.Plain.Refused++
	}
	return nil
}

// answerLink is an answerer's side of a link.
type answerLink struct {
	sieve
	socket *answerer
}

func (a *answerLink) attach(s *answerer, l *link) {
	a.socket, s.byID[l.peer.ID] = s, l
	a.keep = keepTraced(l, s.maxHops)
	a.dress = func(m *Message) { liftRoute(m, l.peer.ID) }
	a.sieve.attach(&s.inbox, l)
}

func (a *answerLink) detached() { delete(a.socket.byID, a.link.peer.ID) }

// liftRoute makes m's header its route.
func liftRoute(m *Message, name uint32) {
	liftBacktrace(m)
	m.Header = append(binary.BigEndian.AppendUint32(make([]byte, 0, wire.WordLen+len(m.Header)), name), m.Header...)
}

// answerContext holds one question at a time.
type answerContext struct {
	socket *answerer
	route  []byte // of the question that awaits its reply
}

// Recv waits for a survey or request, and abandons the last one. The caller owns the result.
func (c *answerContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context.
func (c *answerContext) RecvContext(ctx context.Context) ([]byte, error) {
	return dataOf(c.RecvMessage(ctx))
}

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (c *answerContext) RecvMessage(ctx context.Context) (*Message, error) {
	s := c.socket
	if s.raw {
		return nil, ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.route = nil
	m, err := recvOneSieved(ctx, &s.inbox)
	if err == nil {
		c.route, m.Header = m.Header, nil
	}
	return m, err
}

// Send replies to what was last received, or returns [ErrState] if nothing
// awaits a reply. It does not block, and succeeds even if the peer has gone.
func (c *answerContext) Send(data []byte) error { return c.send(parcel{body: data}) }

func (c *answerContext) send(p parcel) error {
	s := c.socket
	if s.raw {
		return ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkSize(len(p.body)); err != nil {
		return err
	}
	route := c.route
	if route == nil && !s.closed {
		return ErrState
	}
	c.route = nil
	return s.reply(route, p)
}
