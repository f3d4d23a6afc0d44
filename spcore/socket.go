package spcore

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// pattern is what a socket type adds to a socket. It is called with the mutex held.
type pattern interface {
	// attach returns the type's state for a new link.
	attach(l *link) role
	// wake has blocked callers look at the socket again.
	wake()
}

// socket is what all socket types share: endpoints, links and their lifetimes.
//
// One mutex guards a socket, its links and its pattern. Methods that are not
// exported expect it to be held unless they say otherwise. It is released for
// every read and write.
type socket struct {
	opts      Options
	pattern   pattern
	transport transport.Config
	workers   *poller.Pool
	log       logger

	// These contexts end in this order.
	endpoints, handshakes, alive scope
	// running counts every goroutine of the socket.
	running sync.WaitGroup

	mu sync.Mutex
	// closed fails the calls of users. Links may live on for a while, to drain.
	closed  bool
	poller  *poller.Poller // the one that receivers may borrow, if any
	changed waitList       // links came, went or stopped writing

	listeners []*endpoint
	dials     []*endpoint
	shaking   deque.Deque[*scope] // accepted connections in their handshake, oldest first
	accepting int                 // accept loops that run
	dialing   int                 // dials under way
	admitted  int                 // links, and accepted peers that are about to become one

	links      []*link
	joined     int // links that can be used
	lastLinkID uint32
	touched    deque.Deque[*link] // have bytes that the caller will write
	pace       pace
	intake     intake
	departed   Stats
}

// scope is a context with the function that ends it.
type scope struct {
	context.Context
	end context.CancelCauseFunc
}

func newScope(parent context.Context) scope {
	ctx, end := context.WithCancelCause(parent)
	return scope{ctx, end}
}

// init prepares a socket that nobody else can see yet.
func (s *socket) init(opts Options, protocol wire.Protocol, acks AckMode, p pattern) (err error) {
	if err := within("Acks", acks, AcksOff, AcksRequired); err != nil {
		return err
	}
	if s.opts, err = opts.resolved(); err != nil {
		return err
	}
	s.pattern = p
	s.log = logger{out: s.opts.Logger, budgets: make(map[string]logBudget)}
	credentials, err := transport.LoadCredentials(transport.TLSSettings(s.opts.TLS), s.opts.AllowedNames, func(err error) {
		s.log.warn("changed TLS files cannot be used; keeping the previous ones", cause(err))
	})
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	origins, err := transport.ParseOrigins(s.opts.Origins)
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.transport = transport.Config{
		Protocol: protocol, Plain: acks != AcksRequired, Acked: acks != AcksOff,
		Hello:            wire.Hello{MaxMessageSize: s.opts.MaxMessageSize + protocol.Overhead(), PeerTimeout: s.opts.PeerTimeout},
		HandshakeTimeout: s.opts.HandshakeTimeout,
		BufferSize:       s.opts.SocketBufferSize,
		IPCMode:          s.opts.IPCMode,
		Credentials:      credentials,
		Origins:          origins,
	}
	s.transport.Hello.Compression = wire.Compression{Reads: wire.AllCodecs, Writes: wire.Codec(s.opts.Compression)}
	// The parent of a plugin is its Conduit, which outlives the restart of a pipeline.
	s.transport.Hello.Identity = wire.Identity{Instance: max(rand.Uint64(), 1), ParentPID: uint32(os.Getppid()), Name: s.opts.Name, MaxContent: s.opts.Content.Size}
	if len(s.opts.CPUs) > 0 && !poller.CanPin {
		s.log.warn("pinning needs Linux; running unpinned", slog.Any("cpus", s.opts.CPUs))
	}
	s.workers, err = poller.NewPool(poller.Config{CPUs: s.opts.CPUs, BusyPoll: s.opts.BusyPoll, OnLend: func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		p.wake()
	}})
	if err != nil {
		return fmt.Errorf("spcore: %w", err)
	}
	s.alive = newScope(context.Background())
	s.handshakes = newScope(s.alive)
	s.endpoints = newScope(s.handshakes)
	return nil
}

// WaitPeers waits until at least n peers are connected.
func (s *socket) WaitPeers(ctx context.Context, n int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dialLazy()
	if err := s.changed.until(&s.mu, &patience{ctx: ctx}, func() bool { return s.closed || s.joined >= n }); err != nil {
		return err
	}
	if s.closed {
		return ErrClosed
	}
	return nil
}

// Peers returns the number of connected peers.
func (s *socket) Peers() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.joined
}

// notify wakes everyone who waits for the set of links to change.
func (s *socket) notify() {
	s.changed.wakeAll()
	s.pattern.wake()
}

// share is one link's part of the socket's memory.
func (s *socket) share() int { return max(s.opts.MaxQueueBytes/max(len(s.links), 1), 1) }

func (s *socket) checkSize(size int) error {
	if size > s.opts.MaxMessageSize {
		return fmt.Errorf("%w: it has %d bytes, and this socket's limit is %d", ErrTooLarge, size, s.opts.MaxMessageSize)
	}
	return nil
}

// touch notes that l has new bytes, for flushTouched.
func (s *socket) touch(l *link) {
	if !l.touched {
		l.touched = true
		s.touched.PushBack(l)
	}
}

// flushTouched starts the writes of all touched links. It may release the mutex.
func (s *socket) flushTouched() {
	for s.touched.Len() > 0 {
		l := s.touched.PopFront()
		l.touched = false
		s.pace.flush(l)
	}
}
