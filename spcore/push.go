package spcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxSendQueueSize is NNG's ceiling on the same option.
	maxSendQueueSize = 8192
	// defaultGrace covers the nine seconds' work that a Conduit worker may have taken on.
	defaultGrace = 15 * time.Second
)

// PushConfig configures a [PushSocket]. Its zero value works.
type PushConfig struct {
	Options
	// Acks says which kinds of link to make. Default: plain only.
	Acks AckMode
	// SendQueueSize is how many messages, up to 8192, may wait for a peer
	// before a send blocks. Default: none.
	SendQueueSize int
	// SendTimeout limits every send but SendTimeout. Default: no limit.
	SendTimeout time.Duration
	// OnConfirm, if set, is called once for each message that a send accepted,
	// with its [Message.Tag]. The error is nil if the message was delivered.
	// Calls do not overlap, and come in the order in which peers finish. It runs
	// under the socket's lock: it must be quick and must not call the socket.
	OnConfirm func(tag uint64, err error)

	// Routing says what a [Message.Key] means. Default: the order of each key is kept.
	Routing Routing
	// Grace is how long the keys of a lost peer wait for word that it has
	// finished with them. Default 15 s.
	Grace time.Duration
	// MaxDeliveries is the number of failures, by [Receipt.Nack] or
	// [Receipt.Fail], at which a message is given up with a [*RejectedError].
	// It is not given up while other messages fail too and none succeeds. Default: no limit.
	MaxDeliveries int
	// AckTimeout drops a peer that has work and confirms nothing for so long. Default: no limit.
	AckTimeout time.Duration
	// MaxInFlight is how many unconfirmed messages the application allows itself,
	// if it has such a limit. One peer of several gets three quarters of it at most.
	MaxInFlight int

	// Describe, if set, names the message with this tag for the log. It is called as OnConfirm is.
	Describe func(tag uint64) string
	// Translate, if set, puts a message into dialect 0 for a peer that does not
	// read its [Message.Dialect]. An error gives the message up. It is called as OnConfirm is.
	Translate func(header, data []byte) (newHeader, newData []byte, err error)
}

// PushSocket gives each message to one PULL peer, going round those that are ready.
// Messages of one [Message.Key] stay with one peer while it has unfinished ones.
//
// A send that succeeds has only handed the message to the socket. The socket
// keeps it until it is delivered, and gives it to another peer if the first
// fails. Flush, Close and OnConfirm tell of delivery.
type PushSocket struct {
	socket
	cfg    PushConfig
	router *route.Router[outbox.Message]
	// order numbers the messages. It follows the clock, so it rises across restarts too.
	order uint64
	born  time.Time
	// pending and pendingBytes count all that is accepted and not delivered.
	pending, pendingBytes int
	// lost counts the messages given up without an OnConfirm to tell.
	lost      UndeliveredError
	linkShare int  // share(), kept because every send needs it
	asking    bool // some peer's application has asked for a message
	senders   waitList

	fencedSince           time.Duration
	outage, warnedOfOrder bool
}

// NewPushSocket returns a PUSH socket with no peers. Close it when done.
func NewPushSocket(cfg PushConfig) (*PushSocket, error) {
	if err := errors.Join(
		within("SendQueueSize", cfg.SendQueueSize, 0, maxSendQueueSize), notNegative("SendTimeout", cfg.SendTimeout),
		within("Routing", cfg.Routing, RouteByKey, RouteRoundRobin), notNegative("Grace", cfg.Grace),
		notNegative("MaxDeliveries", cfg.MaxDeliveries), notNegative("AckTimeout", cfg.AckTimeout), notNegative("MaxInFlight", cfg.MaxInFlight),
	); err != nil {
		return nil, err
	}
	cfg.Grace = cmp.Or(cfg.Grace, defaultGrace)
	s := &PushSocket{cfg: cfg, born: time.Now(), router: route.New[outbox.Message](route.Config{
		Grace: cfg.Grace, MaxDeliveries: cfg.MaxDeliveries, MaxKept: cmp.Or(cfg.MaxInFlight, defaultWindow), HashPlain: cfg.Routing == RouteByKey,
	})}
	if err := s.init(cfg.Options, wire.Push, cfg.Acks, s); err != nil {
		return nil, err
	}
	s.order, s.transport.Hello.Grace = s.clock(), cfg.Grace
	s.everyTick(s.tick)
	return s, nil
}

// Send waits until a peer is ready or the send queue has room. The caller may
// reuse data afterwards.
func (s *PushSocket) Send(data []byte) error {
	return s.sendData(&patience{ctx: background, timeout: s.cfg.SendTimeout}, data)
}

// SendTimeout is Send that returns [ErrTimeout] after timeout. With zero it does not wait.
func (s *PushSocket) SendTimeout(data []byte, timeout time.Duration) error {
	p := atMost(timeout)
	return s.sendData(&p, data)
}

// TrySend is Send that returns [ErrNoPeers] in place of waiting.
func (s *PushSocket) TrySend(data []byte) error {
	err := s.SendTimeout(data, 0)
	if errors.Is(err, ErrTimeout) {
		return ErrNoPeers
	}
	return err
}

// SendContext is Send with a context.
func (s *PushSocket) SendContext(ctx context.Context, data []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.sendData(&patience{ctx: ctx, timeout: s.cfg.SendTimeout}, data)
}

func (s *PushSocket) sendData(p *patience, data []byte) error {
	var m outbox.Message
	m.Data = data
	s.mu.Lock()
	err := s.send(p, &m, nil, false)
	s.mu.Unlock()
	return err
}

// SendBatch sends each element as a message, with fewer locks and system calls
// than as many calls of Send. It returns how many it accepted.
func (s *PushSocket) SendBatch(ctx context.Context, batch [][]byte) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	p := patience{ctx: ctx, timeout: s.cfg.SendTimeout}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.flushTouched()
	for i, data := range batch {
		var m outbox.Message
		m.Data = data
		if err := s.send(&p, &m, nil, true); err != nil {
			return i, err
		}
	}
	return len(batch), nil
}

// SendMessage sends m, and takes it over if it succeeds.
// Pooled messages of 4 KiB or more go to the kernel without a copy; smaller
// ones are faster to write end to end with their neighbours.
func (s *PushSocket) SendMessage(ctx context.Context, m *Message) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if len(m.Header) > wire.MaxAckedMessage {
		return fmt.Errorf("%w: its header has %d bytes, and the limit is %d", ErrTooLarge, len(m.Header), wire.MaxAckedMessage)
	}
	out := outbox.Message{
		Message: wire.Message{Header: m.Header, Data: m.Data, Redelivered: m.redelivered},
		Memo:    outbox.Memo{Ticket: s.cfg.Routing.ticket(m), Tag: m.Tag, Dialect: m.Dialect},
	}
	s.mu.Lock()
	err := s.send(&patience{ctx: ctx, timeout: s.cfg.SendTimeout}, &out, m.buffer, false)
	s.mu.Unlock()
	return m.releaseIfSent(err)
}

// Recv returns [ErrNotSupported]: a PUSH socket only sends.
func (s *PushSocket) Recv() ([]byte, error) { return nil, ErrNotSupported }

// Flush waits until the socket holds no message. It returns an
// [*UndeliveredError] if any was given up with no OnConfirm to hear of it.
func (s *PushSocket) Flush(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.changed.until(&s.mu, &patience{ctx: ctx}, func() bool { return s.pending == 0 }); err != nil {
		return err
	}
	return s.undelivered()
}

// Discard gives up the messages that no peer has: those in the send queue, and
// those that came back from failed links. OnConfirm gets err for each.
func (s *PushSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.router.Drain() {
		s.giveUp(&m.Item, cmp.Or(err, ErrNoPeers))
	}
	s.senders.wakeAll()
}

func (s *PushSocket) undelivered() error {
	if s.lost.Messages == 0 {
		return nil
	}
	return new(s.lost)
}

// Close is Shutdown that gives up once no peer has taken anything for DrainTimeout.
func (s *PushSocket) Close() error { return s.whilePeersProgress(s.Shutdown) }

// Shutdown fails all sends, goes on delivering what was accepted until ctx
// ends, and closes the socket. It returns an [*UndeliveredError] if any is left,
// and [ErrUnread] if a plain peer may not have read all that was written to it.
func (s *PushSocket) Shutdown(ctx context.Context) error {
	first, unread := s.shutdownSender(ctx, func() {
		s.awaitDelivery(ctx, func() bool { return s.pending == 0 })
	})
	if !first {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lost.Messages += s.pending
	s.lost.Bytes += s.pendingBytes
	for _, m := range s.router.Drain() {
		s.settled(1, m.Item.Size())
		if s.cfg.OnConfirm != nil {
			s.cfg.OnConfirm(m.Item.Tag, ErrClosed)
		}
	}
	return joinUnread(s.undelivered(), unread)
}

func (s *PushSocket) wake() { s.senders.wakeAll() }
