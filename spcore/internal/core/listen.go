package core

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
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

// Listen starts a listener. It is called without the mutex.
func (s *Socket) Listen(address string) error {
	a, err := transport.Parse(address, true)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	if s.Stopped() {
		return ErrClosed
	}
	listener, err := s.cfg.Transport.Listen(s.endpoints, a)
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

	s.log.Info("listening", e.attr())
	if listener.Exposed() {
		s.log.Warn("listening beyond loopback without client certificates: anyone who can reach this address can connect", e.attr())
	}
	return nil
}

// Addresses returns the addresses of the listeners.
func (s *Socket) Addresses() []string {
	addresses := make([]string, len(s.listeners))
	for i, e := range s.listeners {
		addresses[i] = e.address.String()
	}
	return addresses
}

func (s *Socket) acceptLoop(e *endpoint) {
	retry := backoff{min: 5 * time.Millisecond, max: acceptRetryMax}
	for {
		conn, err := e.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if retry.failures == 0 {
				s.log.Warn("cannot accept connections; retrying", e.attr(), report.Cause(err))
			}
			pause(e.open, retry.next())
			continue
		}
		retry.reset()

		handshake := newScope(e.handshakes)
		s.mu.Lock()
		if s.inHandshake.Len() >= max(maxHandshakes, s.cfg.MaxPeers) {
			s.inHandshake.PopFront().end(errCrowded)
		}
		s.inHandshake.PushBack(&handshake)
		s.run(e, func() { s.serveAccepted(e, conn, &handshake) })
		s.mu.Unlock()
	}
}

// serveAccepted owns an accepted connection to its end.
func (s *Socket) serveAccepted(e *endpoint, conn *transport.Conn, handshake *scope) {
	admitted := false
	err := e.listener.Handshake(handshake, conn, func(reserve bool) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.admitted >= s.cfg.MaxPeers {
			return errFull
		}
		admitted = reserve
		if reserve {
			s.admitted++
		}
		return nil
	})
	handshake.end(nil)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.endEarlierLink(conn.Hello.DialerID)
	}
	if i := s.inHandshake.Index(func(h *scope) bool { return h == handshake }); i >= 0 {
		s.inHandshake.Remove(i)
	}
	if admitted {
		s.admitted-- // a link counts itself
	}
	if err == nil {
		s.serve(conn, e)
		return
	}
	s.wakeEveryone()
	switch {
	case errors.Is(err, ErrClosed), errors.Is(err, transport.ErrHandedOver):
	case errors.Is(err, transport.ErrAckedPeer):
		s.log.Info("peer offered an acknowledged link while acks are off; it may dial again for a plain one", report.Peer(conn.Remote))
	default:
		s.log.Warn("peer refused: "+reason(err), report.Peer(conn.Remote), report.Cause(err))
	}
}

// endEarlierLink ends the previous link of a dialer that is back, if we have not seen
// it fail, so that its messages come before the new link's. It may release the mutex.
func (s *Socket) endEarlierLink(dialerID uint64) {
	i := slices.IndexFunc(s.links, func(l *Link) bool { return l.Hello.DialerID == dialerID })
	if dialerID == 0 || i < 0 {
		return
	}
	old := s.links[i]
	old.End(errReplaced)
	_ = s.Await(context.Background(), func() bool { return !slices.Contains(s.links, old) })
}
