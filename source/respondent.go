package source

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"sync/atomic"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// respondentFeed hands on surveys, and replies to each when Conduit acks it.
// The socket is raw, because many surveys await their reply at once.
type respondentFeed struct {
	*spcore.RespondentSocket
	reply    []byte
	seq      uint64
	draining atomic.Bool
}

func newRespondentFeed(c *config, options spcore.Options, connectorID string) (*respondentFeed, error) {
	socket, err := spcore.NewRespondentSocket(spcore.RespondentConfig{Options: options, Raw: true})
	return &respondentFeed{RespondentSocket: socket, reply: []byte(cmp.Or(c.SurveyReply, connectorID))}, err
}

func (f *respondentFeed) read(ctx context.Context, _, _ int) ([]message, error) {
	if f.draining.Load() {
		return nil, io.EOF
	}
	survey, err := f.RecvMessage(ctx)
	if err != nil {
		return nil, err
	}
	route := bytes.Clone(survey.Header)
	f.seq++
	m := take(survey, f.seq)
	m.surveyID = binary.BigEndian.Uint32(route[len(route)-4:])
	m.awaited = true
	m.ack = func() error { return f.SendMessage(&spcore.Message{Header: route, Data: f.reply}) }
	return []message{m}, nil
}

func (f *respondentFeed) SetWindow(int, int) {}
func (f *respondentFeed) Drain()             { f.draining.Store(true) }
