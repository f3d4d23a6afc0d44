package spcore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxHandshakes bounds the accepted connections that have not yet shown what
	// they are. The oldest makes way, so silent clients cannot lock out good ones.
	maxHandshakes = 1024
	// acceptRetryMax caps the pause after a failed accept.
	acceptRetryMax = 500 * time.Millisecond
	// steadyLink is how long a link must last to reset its dialer's back-off.
	steadyLink = time.Second
)

var (
	errFull     = errors.New("the peer limit is reached; raise maxPeers")
	errReplaced = errors.New("the peer has dialed again")
	errCrowded  = fmt.Errorf("%w before %d newer connections came", transport.ErrSilent, maxHandshakes)
)

// Listen accepts peers at address until the socket closes.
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
	s.listeners = append(s.listeners, listener)
	s.accepting++
	s.running.Go(func() {
		s.acceptLoop(listener)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.accepting--
		s.notify()
	})

	url := slog.String("url", listener.Address().String())
	s.log.info("listening", url)
	if listener.Exposed() {
		s.log.warn("listening beyond loopback without client certificates: anyone who can reach this address can connect", url)
	}
	return nil
}

// Addresses returns the addresses on which the socket listens, with the real
// port in place of port 0.
func (s *socket) Addresses() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses := make([]string, len(s.listeners))
	for i, l := range s.listeners {
		addresses[i] = l.Address().String()
	}
	return addresses
}

// Dial keeps a link to address until the socket closes. It returns at once; the
// socket connects in the background, and again whenever the link ends.
func (s *socket) Dial(address string) error {
	a, err := transport.Parse(address, false)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.expect(a); err != nil {
		return err
	}
	s.dialers++
	s.lazy = append(s.lazy, a)
	if !s.opts.LazyDial {
		s.dialLazy()
	}
	return nil
}

// expect prepares for the connections of a new endpoint.
func (s *socket) expect(a transport.Address) error {
	if s.closed || s.endpoints.Err() != nil {
		return ErrClosed
	}
	if !a.Bare() || s.poller != nil {
		return nil
	}
	poller, err := s.workers.ExpectSockets()
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.poller = poller
	return nil
}

// dialLazy notes that the socket is in use, and starts the dialers that waited for that.
func (s *socket) dialLazy() {
	s.opts.LazyDial = false
	for _, a := range s.lazy {
		s.running.Go(func() { s.dialLoop(a) })
	}
	s.lazy = nil
}

// stopEndpoints ends listening and dialing. Links stay up.
func (s *socket) stopEndpoints() {
	if s.endpoints.Err() != nil {
		return
	}
	s.endpoints.end(ErrClosed)
	for _, l := range s.listeners {
		l.Close()
	}
	s.listeners, s.lazy = nil, nil
	s.running.Go(func() {
		pause(s.handshakes, handshakeGrace)
		s.handshakes.end(ErrClosed)
	})
}

// connecting reports whether a connection on its way in may yet add a link.
func (s *socket) connecting() bool { return s.accepting+s.dialing+s.shaking.Len() > 0 }

// allDialed reports whether every address that the socket dials has a link now.
func (s *socket) allDialed() bool { return s.dialed == s.dialers }

// endpoint is where links come from.
type endpoint struct{ removed bool }

// adopt makes a new link the endpoint's.
func (e *endpoint) adopt(l *link) {
	l.endpoint = e
	if e.removed {
		l.retire()
	}
	l.socket.notify()
}

func (s *socket) acceptLoop(listener *transport.Listener) {
	retry := backoff{min: 5 * time.Millisecond, max: acceptRetryMax}
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if retry.failures == 0 {
				s.log.warn("cannot accept connections; retrying", slog.String("url", listener.Address().String()), cause(err))
			}
			pause(s.endpoints, retry.next())
			continue
		}
		retry.reset()

		handshake := newScope(s.handshakes)
		s.mu.Lock()
		if s.shaking.Len() >= max(maxHandshakes, s.opts.MaxPeers) {
			s.shaking.PopFront().end(errCrowded)
		}
		s.shaking.PushBack(&handshake)
		s.mu.Unlock()
		s.running.Go(func() { s.serveAccepted(listener, conn, &handshake) })
	}
}

// serveAccepted owns an accepted connection to its end.
func (s *socket) serveAccepted(listener *transport.Listener, conn *transport.Conn, handshake *scope) {
	admitted := false
	err := listener.Handshake(handshake, conn, func(reserve bool) error {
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
		s.serve(conn, new(endpoint))
		return
	}
	s.notify()
	switch {
	case errors.Is(err, ErrClosed):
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

func (s *socket) dialLoop(a transport.Address) {
	retry := backoff{min: s.opts.ReconnectMin, max: s.opts.ReconnectMax}
	var lastReason string
	var lastLogged time.Time
	config := s.transport
	config.Hello.DialerID = rand.Uint64()
	for s.endpoints.Err() == nil {
		lasted, err := s.dialOnce(&config, a)
		if lasted >= steadyLink {
			retry.reset()
		}
		if err == nil {
			lastReason = ""
		} else if why := reason(err); s.endpoints.Err() == nil && (why != lastReason || time.Since(lastLogged) >= logPeriod) {
			lastReason, lastLogged = why, time.Now()
			s.log.warn("dial failed, retrying: "+why, slog.String("url", a.String()), cause(err))
		}
		pause(s.endpoints, retry.next())
	}
}

// dialOnce makes one link and owns it to its end. It is called without the mutex.
func (s *socket) dialOnce(config *transport.Config, a transport.Address) (lasted time.Duration, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.endpoints.Err() != nil {
		return 0, ErrClosed
	}
	s.dialing++
	s.mu.Unlock()
	conn, err := config.Dial(s.handshakes, a)
	s.mu.Lock()
	s.dialing--
	if err != nil {
		s.notify()
		return 0, err
	}
	start := time.Now()
	s.dialed++
	s.serve(conn, new(endpoint))
	s.dialed--
	return time.Since(start), nil
}

// reason sorts a failed connection into one of a few fixed texts.
func reason(err error) string {
	if tlsErr, ok := errors.AsType[*transport.TLSError](err); ok {
		return tlsErr.Reason
	}
	for _, known := range []error{
		errFull, wire.ErrNotSP, wire.ErrProtocol, transport.ErrPlainPeer, transport.ErrAckedPeer,
		transport.ErrWrongProtocol, transport.ErrSilent, transport.ErrHungUp, transport.ErrUpgrade,
	} {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	return "connection error"
}

// backoff yields pauses that double from min to max, each cut short at random
// by up to half so that peers which failed together do not return together.
type backoff struct {
	min, max, last time.Duration
	failures       int
}

func (b *backoff) next() time.Duration {
	b.failures++
	b.last = max(b.min, 2*min(b.last, b.max/2))
	return b.last - rand.N(b.last/2+1)
}

func (b *backoff) reset() { b.last, b.failures = 0, 0 }

// pause waits for d, or for ctx to end.
func pause(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
