package spcore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// SurveyorConfig configures a [SurveyorSocket]. Its zero value works.
type SurveyorConfig struct {
	Options
	// SurveyTime is how long a survey takes replies. Default 1 s.
	SurveyTime time.Duration
	// Raw makes a socket for forwarding. It has only SendMessage and
	// RecvMessage, where the header is the backtrace; it adds no survey ID, runs
	// no timer and passes on every reply.
	Raw bool
}

// SurveyorSocket asks all its RESPONDENT peers, and collects the replies that
// come in time. It has one survey open at once; for more, see NewContext.
type SurveyorSocket struct {
	filtering // its inbox is used only if raw is set
	raw       bool
	main      *SurveyorContext

	surveys    map[uint32]*survey // the open ones
	lastID     uint32
	replyBytes int
}

// NewSurveyorSocket returns a SURVEYOR socket with no peers. Close it when done.
func NewSurveyorSocket(cfg SurveyorConfig) (*SurveyorSocket, error) {
	if err := notNegative("SurveyTime", cfg.SurveyTime); err != nil {
		return nil, err
	}
	s := &SurveyorSocket{raw: cfg.Raw, surveys: make(map[uint32]*survey), lastID: rand.Uint32()}
	s.main = &SurveyorContext{socket: s, surveyTime: cmp.Or(cfg.SurveyTime, time.Second)}
	if err := s.init(cfg.Options, pattern{protocol: wire.Surveyor, attach: s.attach, wake: s.inbox.Wake}); err != nil {
		return nil, err
	}
	s.inbox.Init(s.core, 0, nil)
	return s, nil
}

// Send starts a survey; see [SurveyorContext.Send].
func (s *SurveyorSocket) Send(data []byte) error { return s.main.Send(data) }

// Recv waits for a reply; see [SurveyorContext.Recv].
func (s *SurveyorSocket) Recv() ([]byte, error) { return s.main.Recv() }

// RecvContext is Recv with a context.
func (s *SurveyorSocket) RecvContext(ctx context.Context) ([]byte, error) {
	return s.main.RecvContext(ctx)
}

// SendMessage is Send that takes m over if it succeeds. A raw socket sends the
// header as the backtrace.
func (s *SurveyorSocket) SendMessage(m *Message) error {
	if !s.raw {
		return m.releaseIfSent(s.Send(m.Data))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.releaseIfSent(s.broadcast(m.Header, packetOf(m)))
}

// RecvMessage is Recv that also tells who replied. The caller releases the message.
func (s *SurveyorSocket) RecvMessage(ctx context.Context) (*Message, error) {
	if !s.raw {
		return s.main.RecvMessage(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recvOne(ctx)
}

// NewContext returns the means to run surveys beside the socket's own, each
// taking replies for surveyTime, or for the socket's if that is zero. Close it when done.
func (s *SurveyorSocket) NewContext(surveyTime time.Duration) *SurveyorContext {
	return &SurveyorContext{socket: s, surveyTime: cmp.Or(surveyTime, s.main.surveyTime)}
}

// Close is Shutdown within DrainTimeout.
func (s *SurveyorSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown ends all surveys, writes what is queued until ctx ends, and closes the socket.
func (s *SurveyorSocket) Shutdown(ctx context.Context) error {
	return s.shutdown(ctx, func() {
		for _, open := range s.surveys {
			s.end(open, ErrClosed)
		}
		s.inbox.Close()
	})
}

var errNoSurveyID = errors.New("spcore: the header of a raw survey must be a backtrace that ends in a survey ID")

// broadcast may release the mutex.
func (s *SurveyorSocket) broadcast(backtrace []byte, p core.Packet) error {
	if s.core.Closed() {
		return ErrClosed
	}
	if _, rest, ok := wire.CutBacktrace(backtrace, wire.MaxHops+1); !ok || len(rest) > 0 {
		return errNoSurveyID
	}
	if err := s.checkSize(len(p.Body)); err != nil {
		return err
	}
	s.core.StartLazyDials()
	p.Backtrace = backtrace
	p.Broadcast(s.core)
	return nil
}

func (s *SurveyorSocket) attach(l *core.Link) core.Role {
	if s.raw {
		f := &filterLink{wanted: func(data []byte) bool { return hasBacktrace(l, data, wire.MaxHops) }, complete: moveBacktrace}
		f.init(&s.filtering, l)
		return f
	}
	l.Join()
	return &surveyorLink{link: l, socket: s}
}

// surveyorLink sorts a link's replies to their surveys as they come. It never
// pauses: a survey that nobody collects must not hold up the others.
type surveyorLink struct {
	core.IdleRole
	link   *core.Link
	socket *SurveyorSocket
}

func (r *surveyorLink) Received(item wire.Item) error {
	s, now := r.socket, time.Now()
	core.EachReply(r.link, item.Run, func(id uint32, body []byte) {
		switch open := s.surveys[id]; {
		case open == nil || now.After(open.deadline):
			r.link.Counts.Refused++
		case !s.roomForReply(now):
			r.link.Counts.Refused++
			s.log.Warn("reply dropped: too many are waiting to be received", r.link.Attr())
		default:
			s.addReply(open, r.link, body)
		}
	})
	return nil
}

// SurveyorContext runs one survey at a time on a shared [SurveyorSocket], and
// gets only the replies to that.
type SurveyorContext struct {
	socket     *SurveyorSocket
	surveyTime time.Duration
	last       *survey
	closed     bool
}

type survey struct {
	id        uint32
	deadline  time.Time
	replies   deque.Deque[*Message]
	receivers core.WaitList
	ended     error // what its waiting receivers get
}

// Send starts a survey, and cancels the context's last one. It does not block,
// and succeeds even if there is no peer to ask.
func (c *SurveyorContext) Send(data []byte) error {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := c.usable(); err != nil {
		return err
	}
	if err := s.checkSize(len(data)); err != nil {
		return err
	}
	s.end(c.last, ErrCanceled)
	s.lastID++
	c.last = &survey{id: s.lastID | wire.IDBit, deadline: time.Now().Add(c.surveyTime)}
	s.surveys[c.last.id] = c.last
	return s.broadcast(binary.BigEndian.AppendUint32(nil, c.last.id), core.Packet{Body: data})
}

// SurveyID returns the ID of the context's last survey, or 0 before the first.
func (c *SurveyorContext) SurveyID() uint32 {
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	if c.last == nil {
		return 0
	}
	return c.last.id
}

// Recv waits for a reply to the open survey. The wait ends with [ErrTimeout]
// when the survey time does, and with [ErrCanceled] when a new survey starts.
// With no survey open it returns [ErrState]. The caller owns the result.
func (c *SurveyorContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context, whose end leaves the survey open.
func (c *SurveyorContext) RecvContext(ctx context.Context) ([]byte, error) {
	return dataOf(c.RecvMessage(ctx))
}

// RecvMessage is RecvContext that also tells who replied. The caller releases the message.
func (c *SurveyorContext) RecvMessage(ctx context.Context) (*Message, error) {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := c.usable(); err != nil {
		return nil, err
	}
	open := c.last
	if open == nil || open.ended != nil || time.Until(open.deadline) <= 0 {
		s.end(open, ErrTimeout)
		return nil, ErrState
	}
	err := s.core.WaitUntil(&open.receivers, &core.Deadline{Context: ctx, At: open.deadline}, func() bool {
		return open.replies.Len() > 0 || open.ended != nil
	})
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		s.end(open, err)
	}
	if open.ended != nil {
		return nil, open.ended
	}
	return s.takeReply(open), nil
}

// Close ends the context's survey. Later calls return [ErrClosed].
func (c *SurveyorContext) Close() error {
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	c.closed = true
	c.socket.end(c.last, ErrClosed)
	return nil
}

func (c *SurveyorContext) usable() error {
	switch {
	case c.closed || c.socket.core.Closed():
		return ErrClosed
	case c.socket.raw:
		return ErrNotSupported
	}
	return nil
}

// roomForReply makes room, if it must, from surveys that ended uncollected.
func (s *SurveyorSocket) roomForReply(now time.Time) bool {
	if s.replyBytes >= s.opts.MaxQueueBytes {
		for _, open := range s.surveys {
			if now.After(open.deadline) {
				s.end(open, ErrTimeout)
			}
		}
	}
	return s.replyBytes < s.opts.MaxQueueBytes
}

func (s *SurveyorSocket) addReply(to *survey, from *core.Link, data []byte) {
	s.replyBytes += len(data) + copyOverhead
	to.replies.PushBack(copyFrom(from, data))
	to.receivers.WakeOne()
}

func (s *SurveyorSocket) takeReply(from *survey) *Message {
	m := from.replies.PopFront()
	s.replyBytes -= len(m.Data) + copyOverhead
	return m
}

// end closes a survey, if there is one and it is open, and drops its replies.
func (s *SurveyorSocket) end(open *survey, why error) {
	if open == nil || open.ended != nil {
		return
	}
	open.ended = why
	delete(s.surveys, open.id)
	for open.replies.Len() > 0 {
		s.takeReply(open).Release()
	}
	open.receivers.WakeAll()
}
