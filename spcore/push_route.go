package spcore

import (
	"bytes"
	"fmt"
	"log/slog"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
)

// send accepts m, whose data is in owner if that is not nil. With more, the
// caller has further messages and ends with flushTouched. It may release the mutex.
func (s *PushSocket) send(p *patience, m *outbox.Message, owner *pool.Buffer, more bool) error {
	if len(m.Data) > s.opts.MaxMessageSize {
		return s.checkSize(len(m.Data))
	}
	if s.opts.LazyDial {
		s.dialLazy()
	}
	for {
		if s.closed {
			return ErrClosed
		}
		hasRoom := s.pendingBytes < s.opts.MaxQueueBytes
		if hasRoom && s.backlog.Len() == 0 {
			if l := s.pick(m); l != nil {
				s.accepted(m)
				l.send(m, owner, more)
				return nil
			}
		}
		if err := s.checkFit(m); err != nil {
			return err
		}
		if hasRoom && s.backlog.Len() < s.queueSize {
			s.accepted(m)
			queued := *m
			queued.Header, queued.Data = bytes.Clone(m.Header), bytes.Clone(m.Data)
			s.backlog.PushBack(queued)
			return nil
		}
		if s.touched.Len() > 0 {
			s.flushTouched()
			continue
		}
		if err := p.exhausted(); err != nil {
			return err
		}
		s.senders.wait(&s.mu, p)
	}
}

// pick returns the next ready link that takes m, or nil. A link found not to be
// ready leaves the rotation until it is, so the cost does not grow with the peers.
func (s *PushSocket) pick(m *outbox.Message) *pushLink {
	for range s.rotation.Len() {
		l := s.rotation.Front()
		if !l.ready() {
			s.rotation.PopFront()
			l.inRotation = false
			continue
		}
		if s.rotation.Len() > 1 {
			s.rotation.PushBack(s.rotation.PopFront())
		}
		if l.fits(m) {
			return l
		}
	}
	return nil
}

// checkFit fails if there are peers and each has said that m is too large for it.
func (s *PushSocket) checkFit(m *outbox.Message) error {
	largest := -1
	for _, l := range s.links {
		p := l.role.(*pushLink)
		if p.retired {
			continue
		}
		if p.fits(m) {
			return nil
		}
		largest = max(largest, l.hello.MaxMessageSize)
	}
	if largest < 0 {
		return nil
	}
	return fmt.Errorf("%w: it has %d bytes (%d of data, %d of header), and the receiver accepts %d; raise the receiver's maxMessageSize",
		ErrTooLarge, m.Size(), len(m.Data), len(m.Header), largest)
}

// dispatch moves the backlog to ready links, and lets senders go on.
func (s *PushSocket) dispatch() {
	for s.backlog.Len() > 0 && s.endpoints.Err() == nil {
		m := s.backlog.Front()
		if l := s.pick(&m); l != nil {
			l.count(&m)
			l.out.Add(&m)
			l.flushSoon()
		} else if err := s.checkFit(&m); err != nil {
			s.giveUp(&m, err)
		} else {
			break
		}
		s.backlog.PopFront()
	}
	s.senders.wakeAll()
}

func (s *PushSocket) accepted(m *outbox.Message) {
	s.pending++
	s.pendingBytes += m.Size()
}

func (s *PushSocket) settled(messages, size int) {
	s.pending -= messages
	s.pendingBytes -= size
	if s.pending == 0 {
		s.changed.wakeAll()
	}
}

func (s *PushSocket) giveUp(m *outbox.Message, err error) {
	s.log.warn("message cannot be delivered", slog.Int("size", m.Size()), cause(err))
	s.settled(1, m.Size())
	if s.onConfirm != nil {
		s.onConfirm(m.Tag, err)
	} else {
		s.lost.Messages++
		s.lost.Bytes += m.Size()
	}
}
