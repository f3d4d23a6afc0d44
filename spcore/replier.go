package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// defaultMaxHops is that of the stock libraries.
const defaultMaxHops = 8

// replier is what RESPONDENT and REP sockets share. Both receive a survey or a
// request, and send the reply back along its backtrace.
//
// A message's route is a word that names the link on which it came, and then its backtrace.
type replier struct {
	filtering
	raw     bool
	maxHops int
	main    replyContext
	// linkFor returns the link that the first word of a route names, or nil. It
	// is called once for each reply.
	linkFor func(name uint32) *core.Link
	byID    map[uint32]*core.Link
}

func (s *replier) prepare(raw bool, maxHops int) error {
	s.raw, s.maxHops, s.main.socket = raw, cmp.Or(maxHops, defaultMaxHops), s
	s.byID = make(map[uint32]*core.Link)
	s.linkFor = func(id uint32) *core.Link { return s.byID[id] }
	return within("MaxHops", s.maxHops, 1, wire.MaxHops)
}

// Recv waits for a survey or request, and abandons the last one. The caller owns the result.
func (s *replier) Recv() ([]byte, error) { return s.main.Recv() }

// RecvContext is Recv with a context.
func (s *replier) RecvContext(ctx context.Context) ([]byte, error) { return s.main.RecvContext(ctx) }

// Send replies to what was last received, or returns [ErrState] if nothing
// awaits a reply. It does not block, and succeeds even if the peer has gone.
func (s *replier) Send(data []byte) error { return s.main.Send(data) }

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (s *replier) RecvMessage(ctx context.Context) (*Message, error) {
	if !s.raw {
		return s.main.RecvMessage(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recvOne(ctx)
}

// SendMessage is Send that takes m over if it succeeds. A raw socket routes it by its header.
func (s *replier) SendMessage(m *Message) error {
	if !s.raw {
		return m.releaseIfSent(s.main.send(packetOf(m)))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.reply(m.Header, packetOf(m)))
}

// Close is Shutdown within DrainTimeout.
func (s *replier) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown writes the queued replies until ctx ends, and closes the socket.
func (s *replier) Shutdown(ctx context.Context) error { return s.shutdown(ctx, s.inbox.Close) }

var errNoRoute = errors.New("spcore: the header of a raw reply must be that of its survey or request")

// reply may release the mutex. A reply to a peer that has gone is dropped.
func (s *replier) reply(route []byte, p core.Packet) error {
	switch {
	case s.core.Closed():
		return ErrClosed
	case len(route) < 2*wire.WordLen:
		return errNoRoute
	}
	if err := s.checkSize(len(p.Body)); err != nil {
		return err
	}
	if l := s.linkFor(binary.BigEndian.Uint32(route)); l != nil {
		p.Backtrace = route[wire.WordLen:]
		p.SendTo(l)
	} else {
		s.core.EndedCounts(false).Refused++
	}
	return nil
}

// replierLink is a replier's side of a link.
type replierLink struct {
	filterLink
	socket *replier
}

func (r *replierLink) init(s *replier, l *core.Link) {
	r.filterLink.init(&s.filtering, l)
	r.socket, s.byID[l.Peer.ID] = s, l
	r.wanted = func(data []byte) bool { return hasBacktrace(l, data, s.maxHops) }
	r.complete = func(m *Message) { setRoute(m, l.Peer.ID) }
}

func (r *replierLink) Detached() { delete(r.socket.byID, r.Peer.ID) }

// setRoute makes m's header its route.
func setRoute(m *Message, name uint32) {
	moveBacktrace(m)
	m.Header = append(binary.BigEndian.AppendUint32(make([]byte, 0, wire.WordLen+len(m.Header)), name), m.Header...)
}

// replyContext holds one survey or request at a time.
type replyContext struct {
	socket *replier
	route  []byte // of the message that awaits its reply
}

// Recv waits for a survey or request, and abandons the last one. The caller owns the result.
func (c *replyContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context.
func (c *replyContext) RecvContext(ctx context.Context) ([]byte, error) {
	return dataOf(c.RecvMessage(ctx))
}

// RecvMessage is RecvContext that also tells who asked. The caller releases the message.
func (c *replyContext) RecvMessage(ctx context.Context) (*Message, error) {
	s := c.socket
	if s.raw {
		return nil, ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.route = nil
	m, err := s.recvOne(ctx)
	if err == nil {
		c.route, m.Header = m.Header, nil
	}
	return m, err
}

// Send replies to what was last received, or returns [ErrState] if nothing
// awaits a reply. It does not block, and succeeds even if the peer has gone.
func (c *replyContext) Send(data []byte) error { return c.send(core.Packet{Body: data}) }

func (c *replyContext) send(p core.Packet) error {
	s := c.socket
	if s.raw {
		return ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkSize(len(p.Body)); err != nil {
		return err
	}
	route := c.route
	if route == nil && !s.core.Closed() {
		return ErrState
	}
	c.route = nil
	return s.reply(route, p)
}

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
type RespondentSocket struct{ replier }

// NewRespondentSocket returns a RESPONDENT socket with no peers. Close it when done.
func NewRespondentSocket(cfg RespondentConfig) (*RespondentSocket, error) {
	s := new(RespondentSocket)
	if err := s.prepare(cfg.Raw, cfg.MaxHops); err != nil {
		return nil, err
	}
	if err := s.init(cfg.Options, pattern{protocol: wire.Respondent, attach: s.attach, wake: s.inbox.Wake}); err != nil {
		return nil, err
	}
	s.inbox.Init(s.core, 0, nil)
	return s, nil
}

// NewContext returns the means to hold a survey beside the socket's own. Each
// survey goes to one context.
func (s *RespondentSocket) NewContext() *RespondentContext {
	return &RespondentContext{replyContext{socket: &s.replier}}
}

func (s *RespondentSocket) attach(l *core.Link) core.Role {
	r := new(replierLink)
	r.init(&s.replier, l)
	return r
}

// RespondentContext holds one survey at a time on a shared [RespondentSocket].
// It needs no closing.
type RespondentContext struct{ replyContext }
