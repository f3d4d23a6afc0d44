package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// handshakeGrace lets a handshake finish after its endpoint stops. Its peer may
// already count the link as up, and be sending.
const handshakeGrace = 250 * time.Millisecond

// endpoint is where links come from: a listener, a dialer, or a name with a
// dialer for each of its addresses.
type endpoint struct {
	address  transport.Address
	listener *transport.Listener      // of a listener
	members  map[netip.Addr]*endpoint // of a name

	// open ends when the endpoint is to start no more connections, and
	// handshakes when those that it has started are to be given up.
	open, handshakes scope
	removed          bool
	running          int   // its goroutines, which own its links
	link             *Link // a dialer's, while it lasts
}

func (s *Socket) newEndpoint(a transport.Address) *endpoint {
	return &endpoint{address: a, open: newScope(s.endpoints), handshakes: newScope(s.handshakes)}
}

func (e *endpoint) attr() slog.Attr { return slog.String("url", e.address.String()) }

// run calls f, without the mutex, on a goroutine of e.
func (s *Socket) run(e *endpoint, f func()) {
	e.running++
	s.running.Go(func() {
		f()
		s.mu.Lock()
		defer s.mu.Unlock()
		e.running--
		s.wakeEveryone()
	})
}

// linked reports whether a dialing endpoint has all the links that it wants.
func (e *endpoint) linked() bool {
	if !e.address.Discover {
		return e.link != nil && e.link.err == nil
	}
	for _, member := range e.members {
		if !member.removed && !member.linked() {
			return false
		}
	}
	return len(e.members) > 0
}

// Remove ends the endpoints at address, and waits until their links have finished
// their work or ctx ends. It is called without the mutex.
func (s *Socket) Remove(ctx context.Context, address string) error {
	asListener, listenErr := transport.Parse(address, true)
	asDialer, dialErr := transport.Parse(address, false)
	if listenErr != nil && dialErr != nil {
		return fmt.Errorf("spcore: %w", dialErr)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.Stopped() {
		return ErrClosed
	}
	gone := append(takeEndpoints(&s.listeners, asListener), takeEndpoints(&s.dialers, asDialer)...)
	if len(gone) == 0 {
		return fmt.Errorf("spcore: the socket neither listens on nor dials %s", cmp.Or(asDialer, asListener))
	}
	for _, e := range gone {
		s.remove(e)
	}
	ended := func() bool { return !slices.ContainsFunc(gone, func(e *endpoint) bool { return e.running > 0 }) }
	err := s.Await(ctx, ended)
	if err != nil {
		_ = s.Await(context.Background(), func() bool {
			s.cut(gone)
			return ended()
		})
	}
	return err
}

// takeEndpoints takes those at a, with their members, out of list.
func takeEndpoints(list *[]*endpoint, a transport.Address) (taken []*endpoint) {
	*list = slices.DeleteFunc(*list, func(e *endpoint) bool {
		if e.address == a {
			taken = slices.AppendSeq(append(taken, e), maps.Values(e.members))
		}
		return e.address == a
	})
	return taken
}

// remove stops e and retires its links.
func (s *Socket) remove(e *endpoint) {
	e.removed = true
	e.open.end(ErrClosed)
	if e.listener != nil {
		e.listener.Close()
	}
	s.endAfterGrace(e.handshakes)
	for _, l := range s.links {
		if l.endpoint == e {
			l.retire()
		}
	}
	s.wakeEveryone()
}

// cut ends the handshakes and links of endpoints at once.
func (s *Socket) cut(endpoints []*endpoint) {
	for _, e := range endpoints {
		e.handshakes.end(ErrClosed)
	}
	for _, l := range s.links {
		if slices.Contains(endpoints, l.endpoint) {
			l.End(ErrClosed)
		}
	}
}

// expect prepares for the connections of a new endpoint.
func (s *Socket) expect(a transport.Address) (err error) {
	if s.closed || s.Stopped() {
		return ErrClosed
	}
	if a.AbstractByAccident() {
		s.log.Warn("a path that starts with @ names an abstract socket, which has no file and which ipc.mode does not protect; write ./@ for a file, or abstract:// if this is meant",
			slog.String("url", a.String()))
	}
	if !a.Bare() || s.shared != nil {
		return nil
	}
	if s.shared, err = s.pollers.ExpectSockets(); err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	return nil
}

// StopEndpoints ends listening and dialing. Links stay up.
func (s *Socket) StopEndpoints() {
	if s.Stopped() {
		return
	}
	s.endpoints.end(ErrClosed)
	for _, e := range s.listeners {
		e.listener.Close()
	}
	s.listeners = nil
	s.endAfterGrace(s.handshakes)
}

func (s *Socket) endAfterGrace(handshakes scope) {
	s.running.Go(func() {
		pause(handshakes, handshakeGrace)
		handshakes.end(ErrClosed)
	})
}

// Connecting reports whether a connection on its way in may yet add a link.
func (s *Socket) Connecting() bool { return s.accepting+s.dialing+s.inHandshake.Len() > 0 }

// Listening reports whether the socket has a listener.
func (s *Socket) Listening() bool { return len(s.listeners) > 0 }

// MayHavePeers reports whether the socket has a link, or an endpoint that can bring one.
func (s *Socket) MayHavePeers() bool { return len(s.links)+len(s.listeners)+len(s.dialers) > 0 }

// reason sorts a failed connection into one of a few fixed texts, as the log needs them.
func reason(err error) string {
	if tlsErr, ok := errors.AsType[*transport.TLSError](err); ok {
		return tlsErr.Reason
	}
	for _, known := range []error{
		errFull, wire.ErrNotSP, wire.ErrProtocol, transport.ErrPlainPeer, transport.ErrAckedPeer,
		transport.ErrWrongProtocol, transport.ErrSilent, transport.ErrHungUp, transport.ErrOrigin, transport.ErrUpgrade,
	} {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	return "connection error"
}
