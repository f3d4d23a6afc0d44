package core

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
)

const (
	// steadyLink is how long a link must last to reset its dialer's back-off.
	steadyLink = time.Second
	// absenceShare limits a pause to this fraction, one in so many, of the time since such a link ended.
	absenceShare = 8
)

// Dial starts a dialer, which keeps a link to address. It is called without the mutex.
func (s *Socket) Dial(address string) error {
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
	s.dialers = append(s.dialers, e)
	if !s.cfg.LazyDial {
		s.startDialing(e)
	}
	return nil
}

// StartLazyDials notes that the socket is in use, and starts the dialers that waited for that.
func (s *Socket) StartLazyDials() {
	if s.cfg.LazyDial {
		s.cfg.LazyDial = false
		for _, e := range s.dialers {
			s.startDialing(e)
		}
	}
}

func (s *Socket) startDialing(e *endpoint) {
	switch {
	case e.open.Err() != nil:
	case e.address.Discover:
		s.run(e, func() { s.discover(e) })
	default:
		s.run(e, func() { s.dialLoop(e) })
	}
}

// Dialing reports whether the socket has a dialer that has started.
func (s *Socket) Dialing() bool { return len(s.dialers) > 0 && !s.cfg.LazyDial }

// AllDialed reports whether every address that the socket dials has a link now.
// A name that is followed counts once it has been resolved.
func (s *Socket) AllDialed() bool {
	for _, e := range s.dialers {
		if !e.linked() {
			return false
		}
	}
	return true
}

func (s *Socket) dialLoop(e *endpoint) {
	retry := backoff{min: s.cfg.ReconnectMin, max: s.cfg.ReconnectMax}
	var lastReason string
	var lastLogged, lost time.Time
	config := s.cfg.Transport
	config.Hello.DialerID = rand.Uint64()
	for e.open.Err() == nil {
		lasted, err := s.dialOnce(&config, e)
		if lasted >= steadyLink {
			retry.reset()
			lost = time.Now()
		}
		if err == nil {
			lastReason = ""
		} else if why := reason(err); e.open.Err() == nil && (why != lastReason || time.Since(lastLogged) >= report.Period) {
			lastReason, lastLogged = why, time.Now()
			s.log.Warn("dial failed, retrying: "+why, e.attr(), report.Cause(err))
		}
		wait := retry.next()
		if config.Acked && !lost.IsZero() {
			// A restarted sender holds all keys until its workers are back, so they add little to its absence.
			wait = min(wait, max(time.Since(lost)/absenceShare, retry.min))
		}
		pause(e.open, wait)
	}
}

// dialOnce makes one link and owns it to its end. It is called without the mutex.
func (s *Socket) dialOnce(config *transport.Config, e *endpoint) (lasted time.Duration, err error) {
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
		s.wakeEveryone()
		return 0, err
	}
	start := time.Now()
	s.serve(conn, e)
	e.link = nil
	return time.Since(start), nil
}
