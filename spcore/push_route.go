package spcore

import (
	"bytes"
	"fmt"
	"log/slog"

	"github.com/cespare/xxhash/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
)

// waitingCost is about the memory that a waiting message takes besides its bytes.
// It is charged wherever their number has no other bound, as beyond the send queue.
const waitingCost = 384

// Routing says which messages follow the unfinished ones of their [Message.Key]
// to the same peer, so that they are handled in order. All others go round robin.
type Routing int

const (
	// RouteByKey keeps the order of every key. Plain peers report nothing, so while
	// one is there a hash picks the peer; order then holds while the set of peers does.
	RouteByKey Routing = iota
	// RouteOrdered keeps a key's order only if one of its unfinished messages is
	// [Message.Ordered]. Plain peers get messages round robin.
	RouteOrdered
	// RouteRoundRobin ignores keys.
	RouteRoundRobin
)

// ticket returns what a router needs to know of m.
func (r Routing) ticket(m *Message) route.Ticket {
	t := route.Ticket{Ordered: m.Ordered}
	if len(m.Key) > 0 && r != RouteRoundRobin {
		t.Key = max(xxhash.Sum64(m.Key), 1)
		// The first sender of a relayed message has decided for it.
		t.Ordered = t.Ordered || r == RouteByKey && m.from == nil
	}
	return t
}

type routed = route.Message[outbox.Message]

func routedOf(m *outbox.Message) routed { return routed{Ticket: m.Ticket, Size: m.Size(), Item: *m} }

// send accepts m, whose data is in owner if that is not nil. With more, the
// caller has further messages and ends with flushTouched. It may release the mutex.
func (s *PushSocket) send(p *patience, m *outbox.Message, owner *pool.Buffer, more bool) error {
	if len(m.Data) > s.opts.MaxMessageSize {
		return s.checkSize(len(m.Data))
	}
	if content := &s.opts.Content; content.Measure != nil && m.Size() > content.Size {
		m.Padded = content.padded(m)
	}
	if s.opts.LazyDial {
		s.dialLazy()
	}
	for {
		if s.closed {
			return ErrClosed
		}
		m.Order = s.order + 1
		hasRoom := s.hasRoom()
		if hasRoom {
			if w := s.router.Pick(&m.Ticket, m.Size()); w != nil {
				s.accepted(m)
				if l, dialect := w.Link.(*pushLink), m.Dialect; l.prepare(m) {
					if m.Dialect != dialect {
						owner = nil // it was translated
					}
					l.send(m, owner, more)
				}
				return nil
			}
		}
		if !s.router.Fits(&m.Ticket, m.Size()) {
			return tooLarge(m, s.router.Largest())
		}
		// A message that waits for one worker must not hold up those that others could take.
		if hasRoom && (s.router.Waiting() < s.cfg.SendQueueSize || s.router.Searching() || m.Key != 0 && s.router.AnyReady()) {
			s.accepted(m)
			queued := *m
			queued.Header, queued.Data = bytes.Clone(m.Header), bytes.Clone(m.Data)
			s.router.Add(routedOf(&queued))
			s.dispatch()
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

func (s *PushSocket) hasRoom() bool {
	return s.pendingBytes+waitingCost*max(s.router.Waiting()-s.cfg.SendQueueSize, 0) < s.opts.MaxQueueBytes
}

func tooLarge(m *outbox.Message, limit int) error {
	return fmt.Errorf("%w: it has %d bytes (%d of data, %d of header), and the receiver accepts %d; raise the receiver's maxMessageSize",
		ErrTooLarge, m.Size(), len(m.Data), len(m.Header), limit)
}

// dispatch moves waiting messages to ready links, and lets senders go on.
func (s *PushSocket) dispatch() {
	for s.router.Busy() && s.endpoints.Err() == nil {
		next, w, ok := s.router.Next()
		if !ok {
			break
		}
		m := &next.Item
		if m.Ticket = next.Ticket; w == nil {
			s.giveUp(m, tooLarge(m, s.router.Largest()))
		} else if l := w.Link.(*pushLink); l.prepare(m) {
			l.out.Add(m)
			l.flushSoon()
		}
	}
	s.senders.wakeAll()
}

func (s *PushSocket) accepted(m *outbox.Message) {
	s.order++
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
	s.log.warn("message cannot be delivered", s.described(m.Tag, slog.Int("size", m.Size()), cause(err))...)
	s.settled(1, m.Size())
	if s.cfg.OnConfirm != nil {
		s.cfg.OnConfirm(m.Tag, err)
	} else {
		s.lost.Messages++
		s.lost.Bytes += m.Size()
	}
}

// described adds to attrs what the application says of a message.
func (s *PushSocket) described(tag uint64, attrs ...slog.Attr) []slog.Attr {
	if s.cfg.Describe == nil {
		return attrs
	}
	return append(attrs, slog.String("record", Printable(s.cfg.Describe(tag))))
}

// checkOrder warns, once, of an ordered message that is spread with no promise of order.
func (s *PushSocket) checkOrder(m *outbox.Message) {
	if !s.router.Several() {
		return
	}
	why := s.cfg.Routing.disorder(&m.Ticket)
	switch {
	case why != "":
	case s.cfg.Routing != RouteByKey && s.router.Has(route.Plain):
		why = "a plain peer does not say what it has finished; set routing to key, or use acknowledged links"
	case s.router.Has(route.Confirming):
		why = "a worker of an older release does not say what it is still writing after a fault; upgrade it"
	}
	s.warnedOfOrder = s.warnOfOrder(why)
}

// disorder says why r cannot keep an ordered message in its place, or is empty.
func (r Routing) disorder(t *route.Ticket) string {
	switch {
	case r == RouteRoundRobin:
		return "routing is roundRobin; set it to auto"
	case t.Key == 0:
		return "they have no key; set routing.key"
	}
	return ""
}

func (s *socket) warnOfOrder(why string) (warned bool) {
	if why != "" {
		s.log.warn("updates or deletes are spread over workers and may be written out of order: " + why)
	}
	return why != ""
}
