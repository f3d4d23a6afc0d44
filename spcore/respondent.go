package spcore

import "github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"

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
type RespondentSocket struct{ answerer }

// NewRespondentSocket returns a RESPONDENT socket with no peers. Close it when done.
func NewRespondentSocket(cfg RespondentConfig) (*RespondentSocket, error) {
	s := new(RespondentSocket)
	if err := s.prepare(cfg.Raw, cfg.MaxHops); err != nil {
		return nil, err
	}
	if err := s.init(cfg.Options, wire.Respondent, AcksOff, s); err != nil {
		return nil, err
	}
	return s, nil
}

// NewContext returns the means to hold a survey beside the socket's own. Each
// survey goes to one context.
func (s *RespondentSocket) NewContext() *RespondentContext {
	return &RespondentContext{answerContext{socket: &s.answerer}}
}

func (s *RespondentSocket) attach(l *link) role {
	a := new(answerLink)
	a.attach(&s.answerer, l)
	return a
}

// RespondentContext holds one survey at a time on a shared [RespondentSocket].
// It needs no closing.
type RespondentContext struct{ answerContext }
