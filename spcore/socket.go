package spcore

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// socket has the methods that all socket types share, on top of package core.
//
// Its mutex guards the whole of a socket type and its links. Methods that are not
// exported expect it to be held, unless they say otherwise.
type socket struct {
	mu    sync.Mutex
	core  *core.Socket
	opts  Options
	hello wire.Hello
	log   *report.Logger
	// completeStats, if set, adds what only the socket type knows.
	completeStats func(*Stats)
}

// pattern is what a socket type tells its socket.
type pattern struct {
	protocol wire.Protocol
	acks     AckMode
	// These go into the hello of an acknowledged link.
	grace   time.Duration
	dialect uint8
	// These are the fields of the same names in core.Config.
	attach func(*core.Link) core.Role
	wake   func()
}

// background is the context of the calls that take none.
var background = context.Background()

// init prepares a socket that nobody else can see yet.
func (s *socket) init(opts Options, p pattern) (err error) {
	if err := within("Acks", p.acks, AcksOff, AcksRequired); err != nil {
		return err
	}
	if opts, err = opts.resolved(); err != nil {
		return err
	}
	s.opts, s.log = opts, report.NewLogger(opts.Logger)
	credentials, err := transport.LoadCredentials(transport.TLSSettings(opts.TLS), opts.AllowedNames, func(err error) {
		s.log.Warn("changed TLS files cannot be used; keeping the previous ones", report.Cause(err))
	})
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	origins, err := transport.ParseOrigins(opts.Origins)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.hello = wire.Hello{
		MaxMessageSize: opts.MaxMessageSize + p.protocol.Overhead(), PeerTimeout: opts.PeerTimeout,
		Compression: wire.Compression{Reads: wire.AllCodecs, Writes: wire.Codec(opts.Compression)},
		// The parent of a plugin is its Conduit, which outlives the restart of a pipeline.
		Identity: wire.Identity{
			Instance: max(rand.Uint64(), 1), ParentPID: uint32(os.Getppid()), Name: opts.Name,
			Grace: p.grace, Dialect: p.dialect, MaxContent: opts.Content.Size, Claims: true,
		},
	}
	s.core, err = core.New(&s.mu, core.Config{
		Transport: transport.Config{
			Protocol: p.protocol, Plain: p.acks != AcksRequired, Acked: p.acks != AcksOff, Hello: s.hello,
			HandshakeTimeout: opts.HandshakeTimeout, BufferSize: opts.SocketBufferSize, IPCMode: opts.IPCMode,
			Credentials: credentials, Origins: origins,
		},
		CPUs: opts.CPUs, BusyPoll: opts.BusyPoll, PeerTimeout: opts.PeerTimeout, DrainTimeout: opts.DrainTimeout,
		MaxMessageSize: opts.MaxMessageSize, MaxQueueBytes: opts.MaxQueueBytes, MaxPeers: opts.MaxPeers,
		ReconnectMin: opts.ReconnectMin, ReconnectMax: opts.ReconnectMax, DiscoveryInterval: opts.DiscoveryInterval, LazyDial: opts.LazyDial,
		Log: s.log, Attach: p.attach, Wake: p.wake,
		OnPeer: func(peer core.Peer, up bool, failure error) {
			if opts.OnPeer != nil {
				opts.OnPeer(PeerEvent{Peer(peer), up, failure})
			}
		},
	})
	return err
}

// Listen accepts peers at address until it is removed or the socket closes. A
// host name stands for all its addresses on this machine. WebSocket addresses
// that differ in their path can share a port, also between sockets.
func (s *socket) Listen(address string) error { return s.core.Listen(address) }

// Dial keeps a link to address until it is removed or the socket closes. It
// returns at once; the socket connects in the background, and again whenever
// the link ends. The link goes to the first of a name's addresses that takes it.
//
// With a scheme such as dns+tcp, it keeps a link to every address of the name,
// and follows their changes; see [Options.DiscoveryInterval].
func (s *socket) Dial(address string) error { return s.core.Dial(address) }

// Remove undoes every Listen and Dial of address, without losing a message. For
// a listener on port 0, give what Addresses returns.
//
// The links of that address get no new work. Remove returns when they have
// finished what they had and have ended, which on a receiving socket takes
// someone to go on receiving and confirming. If ctx ends first, it cuts them as
// a network failure would, and returns ctx's error. Surveys are best effort, so
// it does not wait for their replies.
func (s *socket) Remove(ctx context.Context, address string) error {
	return s.core.Remove(ctx, address)
}

// Addresses returns the addresses on which the socket listens, with the real
// port in place of port 0.
func (s *socket) Addresses() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.Addresses()
}

// WaitPeers waits until at least n peers are connected.
func (s *socket) WaitPeers(ctx context.Context, n int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.core.StartLazyDials()
	err := s.core.Await(ctx, func() bool { return s.core.Closed() || s.core.Peers() >= n })
	if err == nil && s.core.Closed() {
		return ErrClosed
	}
	return err
}

// Peers returns the number of connected peers.
func (s *socket) Peers() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.Peers()
}

// Stats returns a snapshot of the socket's links.
func (s *socket) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := Stats{Peers: make([]PeerStats, len(s.core.Links()))}
	for i, l := range s.core.Links() {
		load := l.Role().Load()
		stats.Peers[i] = PeerStats{
			Peer: Peer(l.Peer), Counts: Counts(*l.Counts), Worker: l.Placement.Index, CPU: l.Placement.CPU,
			Window: load.Window, InFlight: load.InFlight, Oldest: load.Oldest, Unread: l.Unread(),
		}
	}
	stats.Plain, stats.Acknowledged = Counts(s.core.Counts(false)), Counts(s.core.Counts(true))
	if s.completeStats != nil {
		s.completeStats(&stats)
	}
	return stats
}

func (s *socket) checkSize(size int) error {
	if size > s.opts.MaxMessageSize {
		return fmt.Errorf("%w: it has %d bytes, and this socket's limit is %d", ErrTooLarge, size, s.opts.MaxMessageSize)
	}
	return nil
}

// shutdown is the Shutdown of a socket that has no outcomes to report. It is called without the mutex.
func (s *socket) shutdown(ctx context.Context, drain func()) error {
	_, err := s.core.Shutdown(ctx, false, drain)
	return err
}

// withinDrainTimeout makes a Close of a Shutdown.
func (s *socket) withinDrainTimeout(shutdown func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(background, s.opts.DrainTimeout)
	defer cancel()
	return shutdown(ctx)
}

// atMost returns the deadline of a call with an explicit timeout, where zero does not wait.
func atMost(timeout time.Duration) *core.Deadline {
	return &core.Deadline{Context: background, Timeout: cmp.Or(timeout, -1)}
}

// Printable makes a peer's text safe for a log or a terminal. It returns s with
// Go escapes in place of characters that do not print and bytes that are not UTF-8.
func Printable(s string) string { return report.Printable(s) }
