package spcore

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
)

const (
	// maxHandshakes bounds the accepted connections that have not yet shown what
	// they are. The oldest makes way, so silent clients cannot lock out good ones.
	maxHandshakes = 1024
	// acceptRetryMax caps the pause after a failed accept.
	acceptRetryMax = 500 * time.Millisecond
)

var (
	errFull     = errors.New("the peer limit is reached; raise maxPeers")
	errReplaced = errors.New("the peer has dialed again")
	errCrowded  = fmt.Errorf("%w before %d newer connections came", transport.ErrSilent, maxHandshakes)
)

// Listen accepts peers at address until it is removed or the socket closes. A
// host name stands for all its addresses on this machine. WebSocket addresses
// that differ in their path can share a port, also between sockets.
func (s *socket) Listen(address string) error {
	a, err := transport.Parse(address, true)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	if s.endpoints.Err() != nil {
		return ErrClosed
	}
	listener, err := s.transport.Listen(s.endpoints, a)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.expect(a); err != nil {
		listener.Close()
		return err
	}
	e := s.newEndpoint(listener.Address())
	e.listener = listener
	s.listeners = append(s.listeners, e)
	s.accepting++
	s.run(e, func() {
		s.acceptLoop(e)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.accepting--
	})

	s.log.info("listening", e.attr())
	if listener.Exposed() {
		s.log.warn("listening beyond loopback without client certificates: anyone who can reach this address can connect", e.attr())
	}
	return nil
}

// Addresses returns the addresses on which the socket listens, with the real
// port in place of port 0.
func (s *socket) Addresses() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses := make([]string, len(s.listeners))
	for i, e := range s.listeners {
		addresses[i] = e.address.String()
	}
	return addresses
}

func (s *socket) acceptLoop(e *endpoint) {
	retry := backoff{min: 5 * time.Millisecond, max: acceptRetryMax}
	for {
		conn, err := e.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if retry.failures == 0 {
				s.log.warn("cannot accept connections; retrying", e.attr(), cause(err))
			}
			pause(e.open, retry.next())
			continue
		}
		retry.reset()

		handshake := newScope(e.handshakes)
		s.mu.Lock()
		if s.shaking.Len() >= max(maxHandshakes, s.opts.MaxPeers) {
			s.shaking.PopFront().end(errCrowded)
		}
		s.shaking.PushBack(&handshake)
		s.run(e, func() { s.serveAccepted(e, conn, &handshake) })
		s.mu.Unlock()
	}
}

// serveAccepted owns an accepted connection to its end.
func (s *socket) serveAccepted(e *endpoint, conn *transport.Conn, handshake *scope) {
	admitted := false
	err := e.listener.Handshake(handshake, conn, func(reserve bool) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.admitted >= s.opts.MaxPeers {
			return errFull
		}
		if admitted = reserve; reserve {
			s.admitted++
		}
		return nil
	})
	handshake.end(nil)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.endPredecessor(conn.Hello.DialerID)
	}
	if i := s.shaking.Index(func(h *scope) bool { return h == handshake }); i >= 0 {
		s.shaking.Remove(i)
	}
	if admitted {
		s.admitted-- // a link counts itself
	}
	if err == nil {
		s.serve(conn, e)
		return
	}
	s.notify()
	switch {
	case errors.Is(err, ErrClosed), errors.Is(err, transport.ErrHandedOver):
	case errors.Is(err, transport.ErrAckedPeer):
		s.log.info("peer offered an acknowledged link while acks are off; it may dial again for a plain one", peerAttr(conn.Remote))
	default:
		s.log.warn("peer refused: "+reason(err), peerAttr(conn.Remote), cause(err))
	}
}

// endPredecessor ends the last link of a dialer that is back, if we had not seen
// it fail. Its messages must come before the new link's. It may release the mutex.
func (s *socket) endPredecessor(dialerID uint64) {
	i := slices.IndexFunc(s.links, func(l *link) bool { return l.hello.DialerID == dialerID })
	if dialerID == 0 || i < 0 {
		return
	}
	old := s.links[i]
	old.end(errReplaced)
	_ = s.changed.until(&s.mu, &patience{ctx: background}, func() bool { return !slices.Contains(s.links, old) })
}
