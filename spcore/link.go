package spcore

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// beatsPerTimeout is how many heartbeats a peer hears within its timeout.
	beatsPerTimeout = 4
	// minBeat keeps a peer from making us spin by naming a tiny timeout.
	minBeat = 10 * time.Millisecond
)

// role is a pattern's side of one link. It is called with the mutex held.
type role interface {
	// wantsInput reports whether to read on. After false, the role calls link.resume.
	wantsInput() bool
	// received takes a run of messages or a control frame. An error ends the link.
	received(item wire.Item) error
	// beforeWrite is the last moment to add to the outbox.
	beforeWrite()
	// afterWrite follows every write, and the end of writing.
	afterWrite()
	// tick is called while the link's ticker runs.
	tick()
	// retire stops new work on the link. From then on, the role calls
	// link.finishIfRetired whenever work that was in flight is confirmed.
	retire()
	// detached is the last call. The link is out of the socket's list.
	detached()
	// load returns the link's window and what is in flight.
	load() (window, inFlight int)
}

// idleRole is a role that does nothing, for others to embed.
type idleRole struct{}

func (idleRole) beforeWrite()                 {}
func (idleRole) afterWrite()                  {}
func (idleRole) tick()                        {}
func (idleRole) retire()                      {}
func (idleRole) detached()                    {}
func (idleRole) load() (window, inFlight int) { return 0, 0 }

// link is one established connection. It lasts until its reading ends: a peer
// that can no longer be written to may still have messages or acks on the way.
type link struct {
	socket    *socket
	endpoint  *endpoint
	role      role
	peer      Peer
	hello     wire.Hello
	framing   wire.Framing
	transport *transport.Conn // its stream is conn's alone
	conn      poller.Conn
	placement poller.Placement
	counts    *Counts
	ticker    *time.Ticker
	ended     chan struct{}
	err       error // why the link ended
	joined    bool
	retiring  bool // its endpoint is gone; it ends when its work is done

	decoder     *wire.Decoder // belongs to the reading worker, not to the mutex
	paused      bool
	heard       bool // bytes came since the last tick
	silentTicks int
	// If timed is set, begun is when the first part of an unfinished message came.
	timed bool
	begun time.Time

	out        outbox.Outbox
	bufs       [][]byte
	writing    bool // a write is under way, outside the mutex
	blocked    bool // the kernel's buffer is full
	scheduled  bool // the worker will call Flush
	touched    bool
	finishing  bool // end writing once the outbox is empty
	writeEnded bool
}

// serve runs a link until it ends. It releases the mutex meanwhile.
func (s *socket) serve(conn *transport.Conn, e *endpoint) {
	l := s.attach(conn)
	e.adopt(l)
	s.mu.Unlock()
	s.tell(PeerEvent{Peer: l.peer, Up: true})
	for running := true; running; {
		select {
		case <-l.ticker.C:
			l.tick()
		case <-l.ended:
			running = false
		case <-s.alive.Done():
			s.mu.Lock()
			l.end(ErrClosed) // before Stop can make it look like a failure
			s.mu.Unlock()
			running = false
		}
	}
	l.ticker.Stop()
	l.conn.Stop()
	l.decoder.Close()

	s.mu.Lock()
	s.detach(l)
	s.mu.Unlock()
	// Only a peer that has hung up in good order is worth lingering for.
	l.conn.Close(errors.Is(l.err, io.EOF))
	s.tell(l.downEvent())
	s.mu.Lock()
}

func (s *socket) attach(conn *transport.Conn) *link {
	s.lastLinkID = s.lastLinkID%(wire.IDBit-1) + 1 // it must fit a backtrace
	limit := sizeLimit(&conn.Hello, &s.transport.Hello)
	if conn.Hello.Instance != 0 {
		limit += wire.MaxStampLen
	}
	l := &link{
		socket: s, hello: conn.Hello, framing: conn.Framing, transport: conn,
		peer: Peer{
			ID: s.lastLinkID, Address: conn.Remote, Name: Printable(conn.PeerName), Identity: Printable(conn.Hello.Name),
			Acknowledged: conn.Framing == wire.Acked,
		},
		counts:  new(Counts),
		ended:   make(chan struct{}),
		decoder: wire.NewDecoder(conn.Framing, limit, s.opts.MaxQueueBytes),
		out:     outbox.New(conn.Framing),
		bufs:    make([][]byte, 0, poller.MaxBuffers),
	}
	l.ticker = time.NewTicker(l.beat())
	if !l.peer.Acknowledged {
		l.ticker.Stop()
	}
	l.conn = s.workers.Attach(conn.Stream, l)
	l.placement = l.conn.Placement()
	s.links = append(s.links, l)
	s.admitted++
	l.logUp()
	l.role = s.pattern.attach(l)
	if s.closed && s.endpoints.Err() != nil {
		l.finish()
	}
	l.conn.ResumeRead()
	s.notify()
	return l
}

// detach follows conn.Stop. It first waits for a caller's write to come back,
// which releases the mutex. Only then does it change anything, so that nobody
// sees a link that has ended writing and still belongs to its role.
func (s *socket) detach(l *link) {
	_ = s.changed.until(&s.mu, &patience{ctx: background}, func() bool { return !l.writing })
	l.writeEnded = true
	l.leave()
	s.links = slices.DeleteFunc(s.links, func(other *link) bool { return other == l })
	s.admitted--
	total := s.departed.total(l.peer.Acknowledged)
	total.add(*l.counts)
	l.counts = total // messages of a plain link can outlive it
	l.role.detached()
	l.out.Drop()
	s.notify()

	if l.transport.CutMessage() {
		s.log.warn("closed inside a WebSocket message that the peer had stopped reading; a nanomsg peer aborts when it next connects, so restart it; "+
			"tcp, or a drainTimeout that outlasts its pauses, avoids this", peerAttr(l.peer.Address))
	}
	if errors.Is(l.err, io.EOF) || errors.Is(l.err, ErrClosed) {
		s.log.info("link closed", peerAttr(l.peer.Address))
	} else {
		s.log.warn("link lost", peerAttr(l.peer.Address), cause(l.err))
	}
}

func (l *link) logUp() {
	kind, guarantee := "plain", "at most once: what a failing peer has not finished is lost"
	if l.peer.Acknowledged {
		kind, guarantee = "acknowledged", "at least once: what a failing peer has not confirmed is sent again"
	} else if l.confirms() {
		guarantee = "at least once: a request that gets no reply is sent again"
	}
	attrs := []slog.Attr{peerAttr(l.peer.Address), slog.String("link", kind), slog.String("guarantee", guarantee)}
	if l.peer.Name != "" {
		attrs = append(attrs, slog.String("name", l.peer.Name))
	}
	if l.peer.Identity != "" {
		attrs = append(attrs, slog.String("peerName", l.peer.Identity))
	}
	if l.placement.CPU >= 0 {
		attrs = append(attrs, slog.Int("cpu", l.placement.CPU))
	}
	l.socket.log.info("link up", append(attrs, l.compressionAttrs()...)...)
}

// tracked reports whether the peer takes part in what keeps order across faults.
func (l *link) tracked() bool { return l.hello.Instance != 0 }

// label is what to call the peer in a text.
func (l *link) label() string { return cmp.Or(l.peer.Identity, Printable(l.peer.Address)) }

func (l *link) workerAttr() slog.Attr { return slog.String("worker", l.label()) }

// confirms reports whether messages on the link are confirmed, by acks or by replies.
func (l *link) confirms() bool {
	protocol := l.socket.transport.Protocol
	return l.peer.Acknowledged || protocol == wire.Req || protocol == wire.Rep
}

// join counts the link as a peer that can be used, and leave undoes that.
func (l *link) join() {
	if !l.joined && !l.retiring && !l.writeEnded {
		l.joined = true
		l.socket.joined++
		l.socket.changed.wakeAll()
	}
}

func (l *link) leave() {
	if l.joined {
		l.joined = false
		l.socket.joined--
	}
}

// end has the link's owner take it down.
func (l *link) end(err error) {
	if l.err == nil {
		l.err = err
		close(l.ended)
	}
}

// beat is the time between ticks on an acknowledged link.
func (l *link) beat() time.Duration {
	timeout := l.socket.opts.PeerTimeout
	if l.hello.PeerTimeout > 0 {
		timeout = min(timeout, l.hello.PeerTimeout)
	}
	return max(timeout/beatsPerTimeout, minBeat)
}

// tick is called without the mutex. Silence is counted in ticks and not by the
// clock, so a process that was itself frozen does not blame its peers.
func (l *link) tick() {
	l.socket.mu.Lock()
	defer l.socket.mu.Unlock()
	l.role.tick()
	if !l.peer.Acknowledged {
		return
	}
	if l.transport.Arrived() || l.heard || l.paused {
		l.heard, l.silentTicks = false, 0
	} else if l.silentTicks++; time.Duration(l.silentTicks)*l.beat() >= l.socket.opts.PeerTimeout {
		l.end(fmt.Errorf("the peer was silent for %s (peerTimeout)", l.socket.opts.PeerTimeout))
	}
	if l.out.Unwritten() == 0 && !l.writeEnded {
		l.out.AddBytes(wire.AppendHeartbeat(nil))
		l.flushNow()
	}
}
