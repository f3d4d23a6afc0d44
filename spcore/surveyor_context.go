package spcore

import (
	"context"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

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
	receivers waitList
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
	return s.broadcast(word(c.last.id), parcel{body: data})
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
	err := open.receivers.until(&s.mu, &patience{ctx: ctx, deadline: open.deadline}, func() bool {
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
	case c.closed || c.socket.closed:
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

func (s *SurveyorSocket) addReply(to *survey, from *link, data []byte) {
	s.replyBytes += len(data) + copyOverhead
	to.replies.PushBack(copyFrom(from, data))
	to.receivers.wakeOne()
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
	open.receivers.wakeAll()
}
