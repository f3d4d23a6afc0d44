package spcore

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
)

// maxCuts is the number of links that may end in the middle of one message before it is given up.
const maxCuts = 5

// deliverer is a socket that keeps each message until it is delivered, and says so
// if it is not: PUSH, REQ, and PUB with Wait.
type deliverer struct {
	socket
	// pending counts the messages that are accepted, and neither delivered nor given up.
	pending int
	// lost counts those that were given up with no callback to report it, or by Shutdown.
	lost    UndeliveredError
	senders core.WaitList // the sends that are blocked
}

// settled takes one message off pending.
func (s *deliverer) settled() {
	s.pending--
	if s.pending == 0 {
		s.core.Notify()
	}
}

func (s *deliverer) countLost(size int) {
	s.lost.Messages++
	s.lost.Bytes += size
}

func (s *deliverer) undelivered() error {
	if s.lost.Messages == 0 {
		return nil
	}
	return new(s.lost)
}

// warnUndeliverable logs a message that is given up, unless Shutdown is about to return their number.
func (s *deliverer) warnUndeliverable(size int, err error, attrs ...slog.Attr) {
	if !s.core.Ended() {
		s.log.Warn("message cannot be delivered", append([]slog.Attr{slog.Int("size", size), report.Cause(err)}, attrs...)...)
	}
}

// flush is called without the mutex.
func (s *deliverer) flush(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.core.Await(ctx, func() bool { return s.pending == 0 }), s.undelivered())
}

// awaitDelivery returns when nothing is pending, no peer can come any more, or ctx ends.
func (s *deliverer) awaitDelivery(ctx context.Context) {
	_ = s.core.Await(ctx, func() bool { return s.pending == 0 || !s.core.MayHavePeers() })
}

// shutDownAndReport is [core.Socket.Shutdown], after which discard gives up what is
// left. It is called without the mutex.
func (s *deliverer) shutDownAndReport(ctx context.Context, guarantee bool, drain func(context.Context), discard func(error)) error {
	first, unread := s.core.Shutdown(ctx, guarantee, func() { drain(ctx) })
	if !first {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	discard(ErrClosed)
	undelivered := s.undelivered()
	if undelivered != nil && unread != nil {
		return fmt.Errorf("%w; %w", undelivered, unread)
	}
	return cmp.Or(undelivered, unread) // a lone error stays bare, for callers that assert its type
}

// errCutOff is the error for a message that has reached maxCuts. A stock peer's only
// answer to a message above its limit is to hang up.
func errCutOff(size int) error {
	return fmt.Errorf("%w: peers hung up %d times in the middle of its %d bytes; raise their receive limit, or see why they keep failing",
		ErrTooLarge, maxCuts, size)
}
