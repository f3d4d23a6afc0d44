package spcore

import (
	"context"
	"slices"
	"time"
)

const (
	// lingerTime is how long a closing socket waits for peers that have all
	// its bytes to hang up.
	lingerTime = time.Second
	// handshakeGrace lets a handshake finish after the endpoints stop. Its peer
	// may already count the link as up, and be sending.
	handshakeGrace = 250 * time.Millisecond
)

// shutdown closes the socket, and is called without the mutex. drain, which is
// called with it, is the pattern's chance to finish its work. Then every link
// writes what it has, half-closes, and waits for its peer: closing outright
// could make the peer or the kernel discard what was sent.
func (s *socket) shutdown(ctx context.Context, drain func()) (first bool) {
	return s.shutdownWhile(ctx, drain, func() bool { return slices.ContainsFunc(s.links, (*link).sending) })
}

// shutdownWhile waits past lingerTime for as long as unfinished reports true.
// Its last call, with the mutex, sees the links that are then closed by force.
func (s *socket) shutdownWhile(ctx context.Context, drain func(), unfinished func() bool) (first bool) {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		<-s.alive.Done()
		s.running.Wait()
		return false
	}
	s.closed = true
	s.notify()
	drain()
	s.stopEndpoints()
	s.handshakes.end(ErrClosed)
	for _, l := range s.links {
		l.finish()
	}
	for {
		err := s.changed.until(&s.mu, &patience{ctx: ctx, timeout: lingerTime}, func() bool { return len(s.links) == 0 })
		if err == nil || !unfinished() || ctx.Err() != nil {
			break
		}
	}
	s.alive.end(ErrClosed)
	s.mu.Unlock()
	s.running.Wait()
	s.workers.Close()
	return true
}

// awaitDelivery waits until done, or until ctx ends or no peer can come any more.
func (s *socket) awaitDelivery(ctx context.Context, done func() bool) {
	_ = s.changed.until(&s.mu, &patience{ctx: ctx}, func() bool {
		return done() || len(s.links)+len(s.listeners)+len(s.dials) == 0
	})
}

// withinDrainTimeout makes a Close of a Shutdown.
func (s *socket) withinDrainTimeout(shutdown func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), s.opts.DrainTimeout)
	defer cancel()
	return shutdown(ctx)
}
