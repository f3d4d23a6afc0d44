package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// RespondentConfig configures a [RespondentSocket]. Its zero value works.
type RespondentConfig struct {
	Options
	// MaxHops drops surveys that have crossed more links than this, up to 255. Default 8.
	MaxHops int
	// Raw makes a socket for forwarding, or for replying in any order. It has
	// only RecvMessage and SendMessage. The header of a survey is its way back,
	// and a reply goes where its header says.
	Raw bool
}

// RespondentSocket receives surveys, and may reply to each once. It holds one
// survey at a time; for more, see NewContext.
type RespondentSocket struct {
	socket
	raw     bool
	maxHops int
	inbox   inbox[*surveyLink]
	main    *RespondentContext
}

// NewRespondentSocket returns a RESPONDENT socket with no peers. Close it when done.
func NewRespondentSocket(cfg RespondentConfig) (*RespondentSocket, error) {
	s := &RespondentSocket{raw: cfg.Raw, maxHops: cmp.Or(cfg.MaxHops, 8)}
	if err := within("MaxHops", s.maxHops, 1, maxHops); err != nil {
		return nil, err
	}
	s.inbox = inbox[*surveyLink]{socket: &s.socket}
	s.main = s.NewContext()
	if err := s.init(cfg.Options, wire.Respondent, AcksOff, s); err != nil {
		return nil, err
	}
	return s, nil
}

// Recv waits for a survey; see [RespondentContext.Recv].
func (s *RespondentSocket) Recv() ([]byte, error) { return s.main.Recv() }

// RecvContext is Recv with a context.
func (s *RespondentSocket) RecvContext(ctx context.Context) ([]byte, error) {
	return s.main.RecvContext(ctx)
}

// Send replies to the last survey; see [RespondentContext.Send].
func (s *RespondentSocket) Send(data []byte) error { return s.main.Send(data) }

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (s *RespondentSocket) RecvMessage(ctx context.Context) (*Message, error) {
	if !s.raw {
		return s.main.RecvMessage(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.nextSurvey(ctx)
}

// SendMessage is Send that takes m over if it succeeds. A raw socket routes it by its header.
func (s *RespondentSocket) SendMessage(m *Message) error {
	if !s.raw {
		return m.releaseIfSent(s.Send(m.Data))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.reply(m.Header, m.Data))
}

// NewContext returns the means to hold a survey beside the socket's own. Each
// survey goes to one context.
func (s *RespondentSocket) NewContext() *RespondentContext { return &RespondentContext{socket: s} }

// Close is Shutdown within DrainTimeout.
func (s *RespondentSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown writes the queued replies until ctx ends, and closes the socket.
func (s *RespondentSocket) Shutdown(ctx context.Context) error {
	s.shutdown(ctx, s.inbox.close)
	return nil
}

func (s *RespondentSocket) attach(l *link) role { return attachSurveyLink(&s.inbox, l) }
func (s *RespondentSocket) wake()               { s.inbox.wake() }

// nextSurvey returns a survey whose header is its link's ID, then its backtrace.
func (s *RespondentSocket) nextSurvey(ctx context.Context) (*Message, error) {
	m, err := nextWithBacktrace(&s.inbox, &patience{ctx: ctx}, s.maxHops)
	if err == nil {
		m.Header = append(word(m.from.peer.ID), m.Header...)
	}
	return m, err
}

var errNoRoute = errors.New("spcore: the header of a raw reply must be that of its survey")

// reply may release the mutex. A reply to a peer that has gone is dropped.
func (s *RespondentSocket) reply(route, body []byte) error {
	switch {
	case s.closed:
		return ErrClosed
	case len(route) < 2*wire.WordLen:
		return errNoRoute
	}
	if err := s.checkSize(len(body)); err != nil {
		return err
	}
	id := binary.BigEndian.Uint32(route)
	for _, l := range s.links {
		if l.peer.ID == id {
			l.offer(route[wire.WordLen:], body)
			s.flushTouched()
			break
		}
	}
	return nil
}

// RespondentContext holds one survey at a time on a shared [RespondentSocket].
// It needs no closing.
type RespondentContext struct {
	socket *RespondentSocket
	route  []byte // of the survey that awaits its reply
}

// Recv waits for a survey, and abandons the last one. The caller owns the result.
func (c *RespondentContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context.
func (c *RespondentContext) RecvContext(ctx context.Context) ([]byte, error) {
	return dataOf(c.RecvMessage(ctx))
}

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (c *RespondentContext) RecvMessage(ctx context.Context) (*Message, error) {
	s := c.socket
	if s.raw {
		return nil, ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.route = nil
	m, err := s.nextSurvey(ctx)
	if err == nil {
		c.route, m.Header = m.Header, nil
	}
	return m, err
}

// Send replies to the last survey, or returns [ErrState] if none awaits a
// reply. It does not block, and succeeds even if the surveyor has gone.
func (c *RespondentContext) Send(data []byte) error {
	s := c.socket
	if s.raw {
		return ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkSize(len(data)); err != nil {
		return err
	}
	route := c.route
	if route == nil && !s.closed {
		return ErrState
	}
	c.route = nil
	return s.reply(route, data)
}
