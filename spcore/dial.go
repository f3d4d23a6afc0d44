package spcore

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
)

// steadyLink is how long a link must last to reset its dialer's back-off.
const steadyLink = time.Second

// Dial keeps a link to address until it is removed or the socket closes. It
// returns at once; the socket connects in the background, and again whenever
// the link ends. The link goes to the first of a name's addresses that takes it.
//
// With a scheme such as dns+tcp, it keeps a link to every address of the name,
// and follows their changes; see [Options.DiscoveryInterval].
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
	e := s.newEndpoint(a)
	s.dials = append(s.dials, e)
	if !s.opts.LazyDial {
		s.startDialing(e)
	}
	return nil
}

// dialLazy notes that the socket is in use, and starts the dialers that waited for that.
func (s *socket) dialLazy() {
	if !s.opts.LazyDial {
		return
	}
	s.opts.LazyDial = false
	for _, e := range s.dials {
		s.startDialing(e)
	}
}

func (s *socket) startDialing(e *endpoint) {
	switch {
	case e.open.Err() != nil:
	case e.address.Discover:
		s.run(e, func() { s.discover(e) })
	default:
		s.run(e, func() { s.dialLoop(e) })
	}
}

// allDialed reports whether every address that the socket dials has a link now.
// A name that is followed counts once it has been resolved.
func (s *socket) allDialed() bool {
	for _, e := range s.dials {
		if !e.linked() {
			return false
		}
	}
	return true
}

func (s *socket) dialLoop(e *endpoint) {
	retry := backoff{min: s.opts.ReconnectMin, max: s.opts.ReconnectMax}
	var lastReason string
	var lastLogged time.Time
	config := s.transport
	config.Hello.DialerID = rand.Uint64()
	for e.open.Err() == nil {
		lasted, err := s.dialOnce(&config, e)
		if lasted >= steadyLink {
			retry.reset()
		}
		if err == nil {
			lastReason = ""
		} else if why := reason(err); e.open.Err() == nil && (why != lastReason || time.Since(lastLogged) >= logPeriod) {
			lastReason, lastLogged = why, time.Now()
			s.log.warn("dial failed, retrying: "+why, e.attr(), cause(err))
		}
		pause(e.open, retry.next())
	}
}

// dialOnce makes one link and owns it to its end. It is called without the mutex.
func (s *socket) dialOnce(config *transport.Config, e *endpoint) (lasted time.Duration, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.open.Err() != nil {
		return 0, ErrClosed
	}
	s.dialing++
	s.mu.Unlock()
	conn, err := config.Dial(e.handshakes, e.address)
	s.mu.Lock()
	s.dialing--
	if err != nil {
		s.notify()
		return 0, err
	}
	start := time.Now()
	s.serve(conn, e)
	e.link = nil
	return time.Since(start), nil
}
