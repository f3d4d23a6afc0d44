package spcore

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// PubConfig configures a [PubSocket]. Its zero value works.
type PubConfig struct {
	Options
	// Wait makes a socket that drops nothing. A send waits until there is a
	// subscriber, and for the slowest one. A message is delivered once it is
	// written to each subscriber that is still connected, and to at least one;
	// what nobody got is kept for the next to come.
	Wait bool
	// SlowTimeout, with Wait, disconnects a subscriber for which a message has
	// waited this long, so that the others can go on. Default: never.
	SlowTimeout time.Duration
	// OnConfirm, with Wait, is as [PushConfig.OnConfirm]. Calls come in the order of the sends.
	OnConfirm func(tag uint64, err error)
}

// PubSocket gives each message to all its SUB peers, which pick theirs by prefix.
//
// Unless [PubConfig.Wait] is set, a send never blocks. A subscriber that has
// left its share of MaxQueueBytes unread misses the message, which counts as
// Refused in [Stats].
type PubSocket struct {
	socket
	wait        bool
	slowTimeout time.Duration
	onConfirm   func(tag uint64, err error)

	// The rest is for Wait. Messages are numbered from 0.
	queue   deque.Deque[*publication] // all that is not delivered
	first   uint64                    // the number of the oldest in queue
	reached uint64                    // the first that no subscriber has got
	lost    UndeliveredError
	senders waitList
}

// NewPubSocket returns a PUB socket with no peers. Close it when done.
func NewPubSocket(cfg PubConfig) (*PubSocket, error) {
	if err := notNegative("SlowTimeout", cfg.SlowTimeout); err != nil {
		return nil, err
	}
	if !cfg.Wait && (cfg.SlowTimeout > 0 || cfg.OnConfirm != nil) {
		return nil, errors.New("spcore: SlowTimeout and OnConfirm need Wait")
	}
	s := &PubSocket{wait: cfg.Wait, slowTimeout: cfg.SlowTimeout, onConfirm: cfg.OnConfirm}
	if err := s.init(cfg.Options, wire.Pub, AcksOff, s); err != nil {
		return nil, err
	}
	return s, nil
}

// Send publishes data, which the caller may reuse afterwards.
func (s *PubSocket) Send(data []byte) error { return s.send(background, parcel{body: data}, 0) }

// SendContext is Send with a context.
func (s *PubSocket) SendContext(ctx context.Context, data []byte) error {
	return s.send(ctx, parcel{body: data}, 0)
}

// SendMessage publishes m's data, and takes m over if it succeeds.
func (s *PubSocket) SendMessage(ctx context.Context, m *Message) error {
	return m.releaseIfSent(s.send(ctx, parcelOf(m), m.Tag))
}

func (s *PubSocket) send(ctx context.Context, p parcel, tag uint64) error {
	if err := cmp.Or(ctx.Err(), s.checkSize(len(p.body))); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dialLazy()
	if s.wait {
		if err := s.senders.until(&s.mu, &patience{ctx: ctx}, func() bool { return s.closed || s.allReady() }); err != nil {
			return err
		}
	}
	switch {
	case s.closed:
		return ErrClosed
	case s.wait:
		s.publish(p, tag)
	default:
		s.offerAll(p)
	}
	s.flushOffered()
	return nil
}

// Flush waits until all that a socket with Wait has accepted is delivered. It
// returns an [*UndeliveredError] if any was given up with no OnConfirm to hear of it.
func (s *PubSocket) Flush(ctx context.Context) error {
	if !s.wait {
		return ErrNotSupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.changed.until(&s.mu, &patience{ctx: ctx}, func() bool { return s.queue.Len() == 0 }), s.lost.orNil())
}

// Discard gives up the messages that are kept for the next subscriber.
// OnConfirm gets err for each.
func (s *PubSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(cmp.Or(err, ErrNoPeers))
}

// orNil returns a copy of e, or nil if it counts nothing.
func (e *UndeliveredError) orNil() error {
	if e.Messages == 0 {
		return nil
	}
	return new(*e)
}

// Close is Shutdown within DrainTimeout, which with Wait counts from the last
// time that a subscriber took something.
func (s *PubSocket) Close() error {
	if s.wait {
		return s.whilePeersProgress(s.Shutdown)
	}
	return s.withinDrainTimeout(s.Shutdown)
}

// Shutdown fails all sends, writes what is queued until ctx ends, and closes the
// socket. With Wait it returns an [*UndeliveredError] if any message is left,
// and [ErrUnread] if a subscriber may not have read all that was written to it.
func (s *PubSocket) Shutdown(ctx context.Context) error {
	if !s.wait {
		s.shutdown(ctx, func() {})
		return nil
	}
	first, unread := s.shutdownSender(ctx, func() {
		s.awaitDelivery(ctx, func() bool { return s.queue.Len() == 0 })
	})
	if !first {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(ErrClosed)
	return joinUnread(s.lost.orNil(), unread)
}

func (s *PubSocket) wake() { s.senders.wakeAll() }

func (s *PubSocket) attach(l *link) role {
	l.join()
	if s.wait {
		return s.follow(l)
	}
	return deafRole{}
}

// deafRole reads only to notice the peer's hang-up.
type deafRole struct{ idleRole }

func (deafRole) wantsInput() bool         { return true }
func (deafRole) received(wire.Item) error { return nil }
