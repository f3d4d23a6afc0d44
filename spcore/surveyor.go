package spcore

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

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
	socket
	raw   bool
	inbox inbox[*sieve] // raw only
	main  *SurveyorContext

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
	s.inbox = inbox[*sieve]{socket: &s.socket}
	s.main = &SurveyorContext{socket: s, surveyTime: cmp.Or(cfg.SurveyTime, time.Second)}
	if err := s.init(cfg.Options, wire.Surveyor, AcksOff, s); err != nil {
		return nil, err
	}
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
	return m.releaseIfSent(s.broadcast(m.Header, parcelOf(m)))
}

// RecvMessage is Recv that also tells who replied. The caller releases the message.
func (s *SurveyorSocket) RecvMessage(ctx context.Context) (*Message, error) {
	if !s.raw {
		return s.main.RecvMessage(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return recvOneSieved(ctx, &s.inbox)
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
	s.shutdown(ctx, func() {
		for _, open := range s.surveys {
			s.end(open, ErrClosed)
		}
		s.inbox.close()
	})
	return nil
}

var errNoSurveyID = errors.New("spcore: the header of a raw survey must be a backtrace that ends in a survey ID")

// broadcast may release the mutex.
func (s *SurveyorSocket) broadcast(backtrace []byte, p parcel) error {
	if s.closed {
		return ErrClosed
	}
	if _, rest, ok := wire.CutBacktrace(backtrace, wire.MaxHops+1); !ok || len(rest) > 0 {
		return errNoSurveyID
	}
	if err := s.checkSize(len(p.body)); err != nil {
		return err
	}
	s.dialLazy()
	p.backtrace = backtrace
	s.offerAll(p)
	s.flushOffered()
	return nil
}

func (s *SurveyorSocket) wake() { s.inbox.wake() }

func (s *SurveyorSocket) attach(l *link) role {
	if s.raw {
		v := &sieve{keep: keepTraced(l, wire.MaxHops), dress: liftBacktrace}
		v.attach(&s.inbox, l)
		return v
	}
	l.join()
	return &replyLink{link: l, socket: s}
}

// replyLink sorts a link's replies to their surveys as they come. It never
// pauses: a survey that nobody collects must not hold up the others.
type replyLink struct {
	idleRole
	link   *link
	socket *SurveyorSocket
}

func (r *replyLink) wantsInput() bool { return true }

func (r *replyLink) received(item wire.Item) error {
	s, now := r.socket, time.Now()
	r.link.eachReply(item.Run, func(id uint32, body []byte) {
		switch open := s.surveys[id]; {
		case open == nil || now.After(open.deadline):
			r.link.counts.Refused++
		case !s.roomForReply(now):
			r.link.counts.Refused++
			s.log.warn("reply dropped: too many are waiting to be received", peerAttr(r.link.peer.Address))
		default:
			s.addReply(open, r.link, body)
		}
	})
	return nil
}
