package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// beatsPerTimeout is how many heartbeats a peer hears within its timeout.
	beatsPerTimeout = 4
	// minBeat keeps a peer from making us spin by naming a tiny timeout.
	minBeat = 10 * time.Millisecond
)

// Role is a socket type's rules for one link.
type Role interface {
	// WantsInput reports whether to read on. After false, the role calls [Link.Resume].
	WantsInput() bool
	// Received takes a run of messages or a control frame. An error ends the link.
	Received(item wire.Item) error
	// BeforeWrite is the last moment to add to the outbox.
	BeforeWrite()
	// AfterWrite is called after every write, also one that has failed.
	AfterWrite()
	// Tick is called at each heartbeat of an acknowledged link, and as [Link.TickEvery] has asked.
	Tick()
	// Retire is called when the link's endpoint is removed. The role must start no
	// new work. The link hangs up when Load has nothing in flight.
	Retire()
	// Detached is the last call. The link has ended and is out of the socket's list,
	// but its outbox still holds the messages that were not delivered.
	Detached()
	// Load says how much work the link has.
	Load() Load
}

// Load is how much work a link has. Its fields are those of spcore.PeerStats.
type Load struct {
	Window, InFlight int
	Oldest           time.Duration
}

// IdleRole is a role that ignores all that it reads, for other roles to embed.
// [Role] documents its methods.
type IdleRole struct{}

func (IdleRole) WantsInput() bool         { return true }
func (IdleRole) Received(wire.Item) error { return nil }
func (IdleRole) BeforeWrite()             {}
func (IdleRole) AfterWrite()              {}
func (IdleRole) Tick()                    {}
func (IdleRole) Retire()                  {}
func (IdleRole) Detached()                {}
func (IdleRole) Load() Load               { return Load{} }

// Peer has the fields of spcore.Peer, which documents them.
type Peer struct {
	ID                      uint32
	Address, Name, Identity string
	Acknowledged            bool
}

// Link is one established connection. It lasts until its reading ends, because a
// peer that can no longer be written to may still have messages or acks on the way.
type Link struct {
	writer
	Peer      Peer
	Hello     wire.Hello // the peer's; zero on a plain link
	Framing   wire.Framing
	Placement poller.Placement
	// Counts become part of the socket's when the link ends, since received messages can outlive it.
	Counts *report.Counts
	// TimeReads may be set by the role: see Begun.
	TimeReads bool

	socket    *Socket
	endpoint  *endpoint
	role      Role
	reader    reader
	transport *transport.Conn // only conn may use its stream
	conn      poller.Conn
	ticker    *time.Ticker
	ended     chan struct{}
	err       error

	joined, retiring bool
	silentTicks      int
}

// serve owns a connection from the end of its handshake to its close. It releases the mutex meanwhile.
//
// Whoever finds a reason to end the link, such as a failed read or a silent peer,
// only calls End. This goroutine then stops the I/O and calls detach, in which the
// role takes back what the link has left unfinished.
func (s *Socket) serve(conn *transport.Conn, e *endpoint) {
	l := s.attach(conn, e)
	s.mu.Unlock()
	s.cfg.OnPeer(l.Peer, true, nil)
	for running := true; running; {
		select {
		case <-l.ticker.C:
			l.tick()
		case <-l.ended:
			running = false
		case <-s.alive.Done():
			s.mu.Lock()
			l.End(ErrClosed) // before Stop can make it look like a failure
			s.mu.Unlock()
			running = false
		}
	}
	l.ticker.Stop()
	l.conn.Stop()
	l.reader.decoder.Close()

	s.mu.Lock()
	s.detach(l)
	s.mu.Unlock()
	// Only a peer that has hung up in good order is worth lingering for.
	l.conn.Close(errors.Is(l.err, io.EOF))
	s.cfg.OnPeer(l.Peer, false, l.failure())
	s.mu.Lock()
}

func (s *Socket) attach(conn *transport.Conn, e *endpoint) *Link {
	s.lastLinkID = s.lastLinkID%(wire.IDBit-1) + 1 // it must fit a backtrace
	l := &Link{
		socket: s, endpoint: e, transport: conn, Hello: conn.Hello, Framing: conn.Framing,
		Peer: Peer{
			ID: s.lastLinkID, Address: conn.Remote, Name: report.Printable(conn.PeerName), Identity: report.Printable(conn.Hello.Name),
			Acknowledged: conn.Framing == wire.Acked,
		},
		Counts: new(report.Counts), ended: make(chan struct{}),
	}
	limit := wire.SizeLimit(&l.Hello, &s.cfg.Transport.Hello)
	if l.Hello.Tracked() {
		limit += wire.MaxStampLen
	}
	l.reader = reader{link: l, decoder: wire.NewDecoder(l.Framing, limit, s.cfg.MaxQueueBytes)}
	l.writer = writer{link: l, Out: outbox.New(l.Framing), bufs: make([][]byte, 0, poller.MaxBuffers)}
	l.ticker = time.NewTicker(l.BeatInterval())
	if !l.Peer.Acknowledged {
		l.ticker.Stop()
	}
	l.conn = s.pollers.Attach(conn.Stream, handler{&l.reader, &l.writer})
	l.Placement = l.conn.Placement()
	s.setLinks(append(s.links, l))
	s.admitted++
	l.logUp()
	l.role = s.cfg.Attach(l)
	if e.listener == nil {
		e.link = l
	}
	if s.closed && s.Stopped() {
		l.finish()
	}
	if e.removed {
		l.retire()
	}
	l.conn.ResumeRead()
	s.wakeEveryone()
	return l
}

// handler is a link as its poller sees it.
type handler struct {
	*reader
	writer *writer
}

func (h handler) Flush() { h.writer.flush() }

// detach first waits for a caller's write to come back, which releases the mutex.
// Only then does it change anything, so that nobody sees a link that has ended
// writing and still belongs to its role.
func (s *Socket) detach(l *Link) {
	_ = s.Await(context.Background(), func() bool { return !l.writing })
	l.writeEnded = true
	l.Leave()
	s.setLinks(slices.DeleteFunc(s.links, func(other *Link) bool { return other == l }))
	s.admitted--
	s.reservations.cancel(l)
	total := s.EndedCounts(l.Peer.Acknowledged)
	total.Add(l.Counts)
	l.Counts = total
	l.role.Detached()
	l.Out.Drop()
	s.wakeEveryone()

	if l.transport.CutMessage() {
		s.log.Warn("closed inside a WebSocket message that the peer had stopped reading; a nanomsg peer aborts when it next connects, so restart it; "+
			"tcp, or a drainTimeout that outlasts its pauses, avoids this", l.Attr())
	}
	if err := l.failure(); err != nil {
		s.log.Warn("link lost", l.Attr(), report.Cause(err))
	} else {
		s.log.Info("link closed", l.Attr())
	}
}

func (l *Link) logUp() {
	kind, guarantee := "plain", "at most once: what a failing peer has not finished is lost"
	if l.Peer.Acknowledged {
		kind, guarantee = "acknowledged", "at least once: what a failing peer has not confirmed is sent again"
	} else if l.confirms() {
		guarantee = "at least once: a request that gets no reply is sent again"
	}
	attrs := []slog.Attr{l.Attr(), slog.String("link", kind), slog.String("guarantee", guarantee)}
	if l.Peer.Name != "" {
		attrs = append(attrs, slog.String("name", l.Peer.Name))
	}
	if l.Peer.Identity != "" {
		attrs = append(attrs, slog.String("peerName", l.Peer.Identity))
	}
	if l.Placement.CPU >= 0 {
		attrs = append(attrs, slog.Int("cpu", l.Placement.CPU))
	}
	if l.transport.Writes != wire.Uncompressed {
		attrs = append(attrs, slog.String("compression", l.transport.Writes.String()))
	} else if l.socket.cfg.Transport.Hello.Compression.Writes != wire.Uncompressed {
		attrs = append(attrs, slog.String("compression", "off: the peer cannot read it"))
	}
	if l.transport.Reads != wire.Uncompressed {
		attrs = append(attrs, slog.String("peerCompression", l.transport.Reads.String()))
	}
	l.socket.log.Info("link up", attrs...)
}

// Role returns what [Config.Attach] returned for the link.
func (l *Link) Role() Role { return l.role }

// Attr names the link in the log.
func (l *Link) Attr() slog.Attr { return report.Peer(l.Peer.Address) }

// Label names the link's peer in a sentence.
func (l *Link) Label() string { return cmp.Or(l.Peer.Identity, report.Printable(l.Peer.Address)) }

// confirms reports whether messages on the link are confirmed, by acks or by replies.
func (l *Link) confirms() bool {
	protocol := l.socket.cfg.Transport.Protocol
	return l.Peer.Acknowledged || protocol == wire.Req || protocol == wire.Rep
}

// Join counts the link as a peer. Its role calls it when the link can be used.
func (l *Link) Join() {
	if !l.joined && !l.retiring && !l.writeEnded {
		l.joined = true
		l.socket.joined++
		l.socket.Notify()
	}
}

// Leave undoes Join. So do the end of writing and the removal of the endpoint.
func (l *Link) Leave() {
	if l.joined {
		l.joined = false
		l.socket.joined--
	}
}

// Joined reports whether the link counts as a peer.
func (l *Link) Joined() bool { return l.joined }

// End has the link's goroutine take it down. The first reason stands.
func (l *Link) End(reason error) {
	if l.err == nil {
		l.err = reason
		close(l.ended)
	}
}

// Err returns the reason that End was given, or nil.
func (l *Link) Err() error { return l.err }

// failure returns why the link ended, or nil if either side hung up in good order.
func (l *Link) failure() error {
	if errors.Is(l.err, io.EOF) || errors.Is(l.err, ErrClosed) {
		return nil
	}
	return l.err
}

// retire gives the link no new work, and has it hang up when the work that it has is done.
func (l *Link) retire() {
	if !l.retiring {
		l.retiring = true
		l.Leave()
		l.role.Retire()
		l.FinishIfRetired()
	}
}

// Retiring reports whether the link's endpoint has been removed.
func (l *Link) Retiring() bool { return l.retiring }

// FinishIfRetired hangs up a retiring link that waits for no confirmation. The link
// does this after each read and write, so a role calls it only if it gives up work at another time.
func (l *Link) FinishIfRetired() {
	if l.retiring && !l.finishing && (!l.confirms() || l.role.Load().InFlight == 0) {
		l.finish()
	}
}

// Resume restarts reading if it has paused.
func (l *Link) Resume() {
	if l.reader.paused {
		l.reader.paused = false
		l.conn.ResumeRead()
	}
}

// Paused reports whether the link has stopped reading until Resume.
func (l *Link) Paused() bool { return l.reader.paused }

// Begun returns when the first bytes of the message that the role is receiving came.
// It is zero if the message came in one read, or if TimeReads is not set.
func (l *Link) Begun() time.Time { return l.reader.begun }

// BeatInterval returns the time between the heartbeats of an acknowledged link.
func (l *Link) BeatInterval() time.Duration {
	timeout := l.socket.cfg.PeerTimeout
	if l.Hello.PeerTimeout > 0 {
		timeout = min(timeout, l.Hello.PeerTimeout)
	}
	// A worker has to hear its sender several times within the grace, too. Only a sender's hello has one.
	if grace := max(l.Hello.Grace, l.socket.cfg.Transport.Hello.Grace); l.Hello.Claims && grace > 0 {
		timeout = min(timeout, max(grace, beatsPerTimeout*time.Second))
	}
	return max(timeout/beatsPerTimeout, minBeat)
}

// TickEvery has [Role.Tick] called on a plain link. An interval of 0 stops that.
func (l *Link) TickEvery(interval time.Duration) {
	if interval > 0 {
		l.ticker.Reset(interval)
	} else {
		l.ticker.Stop()
	}
}

var errSilent = errors.New("the peer was silent")

// Silent reports whether nothing has come since the last heartbeat, although the link was ready to read.
func (l *Link) Silent() bool { return l.silentTicks > 0 }

// TimedOut reports whether the link has ended for want of an answer, so that the peer may well be alive.
func (l *Link) TimedOut() bool {
	failure, ok := errors.AsType[net.Error](l.err)
	return errors.Is(l.err, errSilent) || ok && failure.Timeout()
}

// tick is called without the mutex. Silence is counted in ticks and not by the
// clock, so a process that was itself frozen does not blame its peers.
func (l *Link) tick() {
	l.socket.mu.Lock()
	defer l.socket.mu.Unlock()
	if !l.Peer.Acknowledged {
		l.role.Tick()
		return
	}
	l.silentTicks++
	if l.transport.Arrived() || l.reader.heard || l.reader.paused {
		l.reader.heard, l.silentTicks = false, 0
	}
	l.role.Tick()
	if timeout := l.socket.cfg.PeerTimeout; time.Duration(l.silentTicks)*l.BeatInterval() >= timeout {
		l.End(fmt.Errorf("%w for %s (peerTimeout)", errSilent, timeout))
	}
	if l.Out.Unwritten() == 0 && !l.writeEnded {
		l.Out.AddBytes(wire.AppendHeartbeat(nil))
		l.flushNow()
	}
}
