// Package core is what all socket types share: endpoints, links, reading, writing,
// the queue of received messages, and shutdown. It decides nothing about who gets a
// message, or when one is done. A socket type does, by giving each link a [Role].
//
// One mutex guards a socket, its links and their roles. Every function here
// expects it to be held, unless its comment says otherwise. The mutex is released
// for each read, write and wait, so a function that may do one of those says that
// it may release the mutex, and its caller must allow for any change meanwhile.
package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
)

// TickInterval is the resolution of a socket's slow timers.
const TickInterval = route.TickInterval

// These are spcore's errors of the same names, and are documented there.
var (
	ErrTimeout error = &standardError{"spcore: timeout", os.ErrDeadlineExceeded}
	ErrClosed  error = &standardError{"spcore: closed", net.ErrClosed}
	ErrUnread        = errors.New("spcore: a plain peer may not have read all that was written to it")
)

// standardError is an error of ours that code written for package net knows too.
type standardError struct {
	text     string
	standard error
}

func (e *standardError) Error() string   { return e.text }
func (e *standardError) Unwrap() error   { return e.standard }
func (e *standardError) Timeout() bool   { return os.IsTimeout(e.standard) }
func (e *standardError) Temporary() bool { return e.Timeout() }

// Config configures a [Socket]. It has no defaults. The fields without a comment
// are those of spcore.Options.
type Config struct {
	Transport transport.Config
	Log       *report.Logger

	CPUs                                          []int
	MaxMessageSize, MaxQueueBytes, MaxPeers       int
	BusyPoll, PeerTimeout, DrainTimeout           time.Duration
	ReconnectMin, ReconnectMax, DiscoveryInterval time.Duration
	LazyDial                                      bool

	// Attach returns the role of a new link.
	Attach func(*Link) Role
	// Wake has the socket type's blocked callers look at the socket again.
	Wake func()
	// OnPeer is called, without the mutex, when a link is up and after it has ended.
	OnPeer func(peer Peer, up bool, failure error)
}

// Socket owns endpoints and links, and the goroutines that run them.
type Socket struct {
	cfg     Config
	mu      *sync.Mutex
	log     *report.Logger
	pollers *poller.Pool
	// shared is the poller that a waiting caller may borrow, or nil.
	shared *poller.Poller

	// A shutdown ends these in this order: first no new connection starts, then
	// handshakes are given up, and then the links are closed.
	endpoints, handshakes, alive scope
	running                      sync.WaitGroup // counts every goroutine of the socket
	closed                       bool

	// changed is woken when a link or an endpoint comes or goes, and by Notify.
	changed      WaitList
	spareWaiters []*waiter

	listeners, dialers []*endpoint
	inHandshake        deque.Deque[*scope] // accepted connections, oldest first
	accepting, dialing int                 // accept loops that run, and dials under way
	admitted           int                 // links, and accepted peers that are about to become one

	links        []*Link
	joined       int // the links that count as peers: see Link.Join
	lastLinkID   uint32
	bytesPerLink int // kept, because every send needs it
	// These are the counts of the links that have ended.
	endedPlain, endedAcked report.Counts

	coalescer    coalescer
	reservations reservations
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

// New returns a socket with no endpoints, which mu will guard. It is called without the mutex.
func New(mu *sync.Mutex, cfg Config) (s *Socket, err error) {
	s = &Socket{cfg: cfg, mu: mu, log: cfg.Log}
	if len(cfg.CPUs) > 0 && !poller.CanPin {
		s.log.Warn("pinning needs Linux; running unpinned", slog.Any("cpus", cfg.CPUs))
	}
	s.pollers, err = poller.NewPool(poller.Config{CPUs: cfg.CPUs, BusyPoll: cfg.BusyPoll, OnLend: func() {
		mu.Lock()
		defer mu.Unlock()
		cfg.Wake()
	}})
	if err != nil {
		return nil, fmt.Errorf("spcore: %w", err)
	}
	s.alive = newScope(context.Background())
	s.handshakes = newScope(s.alive)
	s.endpoints = newScope(s.handshakes)
	return s, nil
}

// Closed reports whether Shutdown has begun. Users' calls then fail, although
// links may live on for a while to deliver what they have.
func (s *Socket) Closed() bool { return s.closed }

// Stopped reports whether the socket has stopped listening and dialing.
func (s *Socket) Stopped() bool { return s.endpoints.Err() != nil }

// Ended reports whether Shutdown has stopped waiting for peers.
func (s *Socket) Ended() bool { return s.alive.Err() != nil }

// Links returns the links, oldest first. The caller must not change the slice.
func (s *Socket) Links() []*Link { return s.links }

// Peers returns the number of links that have joined.
func (s *Socket) Peers() int { return s.joined }

// EndedCounts returns the sum of the counts of one kind's links that have ended.
func (s *Socket) EndedCounts(acknowledged bool) *report.Counts {
	if acknowledged {
		return &s.endedAcked
	}
	return &s.endedPlain
}

// Counts returns the sum of the counts of all links of one kind, ended ones included.
func (s *Socket) Counts(acknowledged bool) report.Counts {
	total := *s.EndedCounts(acknowledged)
	for _, l := range s.links {
		if l.Peer.Acknowledged == acknowledged {
			total.Add(l.Counts)
		}
	}
	return total
}

// BytesPerLink returns one link's part of MaxQueueBytes.
func (s *Socket) BytesPerLink() int { return s.bytesPerLink }

func (s *Socket) setLinks(links []*Link) {
	s.links, s.bytesPerLink = links, max(s.cfg.MaxQueueBytes/max(len(links), 1), 1)
}

// Await waits until done reports true, or ctx ends. It asks again when the links
// have changed, and after Notify. It may release the mutex.
func (s *Socket) Await(ctx context.Context, done func() bool) error {
	return s.WaitUntil(&s.changed, &Deadline{Context: ctx}, done)
}

// Notify has the callers of Await check their conditions.
func (s *Socket) Notify() { s.changed.WakeAll() }

// wakeEveryone is called when the links or the endpoints have changed.
func (s *Socket) wakeEveryone() {
	s.changed.WakeAll()
	s.cfg.Wake()
}

// EveryTick calls f, with the mutex held, until it returns false or the socket
// ends. Ticks are dropped while the process is frozen, so code that counts them
// does not blame a peer for that time.
func (s *Socket) EveryTick(f func() (again bool)) { s.EveryTickLater(f)() }

// EveryTickLater is EveryTick from the call of its result on, which must not be called twice. The socket sleeps until then.
func (s *Socket) EveryTickLater(f func() (again bool)) (begin func()) {
	begun := make(chan struct{})
	s.running.Go(func() {
		select {
		case <-begun:
		case <-s.alive.Done():
			return
		}
		ticker := time.NewTicker(TickInterval)
		defer ticker.Stop()
		s.onEach(ticker.C, f)
	})
	return func() { close(begun) }
}

// Alarm returns a function that has f called once, under the mutex, after a time. Each call of it, which
// needs the mutex, replaces the last. The first starts a goroutine, which ends with the socket.
func (s *Socket) Alarm(f func()) (set func(time.Duration)) {
	var timer *time.Timer
	return func(d time.Duration) {
		switch {
		case timer != nil:
			timer.Reset(d)
		case !s.Stopped():
			timer = time.NewTimer(d)
			s.running.Go(func() { s.onEach(timer.C, func() bool { f(); return true }) })
		}
	}
}

// onEach calls f under the mutex for each time on c, until f returns false or the socket ends.
func (s *Socket) onEach(c <-chan time.Time, f func() (again bool)) {
	for again := true; again; {
		select {
		case <-c:
			s.mu.Lock()
			again = f()
			s.mu.Unlock()
		case <-s.alive.Done():
			return
		}
	}
}
