// Package poller does the I/O of established connections, and knows nothing of SP.
//
// On Linux, bare sockets belong to a poller: one epoll set, run by a goroutine
// or by a thread that is pinned to a CPU. Every other connection (TLS,
// WebSocket, in-process, or any on another system) gets a pump: a reading and
// a writing goroutine. A [Handler] cannot tell which of them calls it.
package poller

import (
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

// ErrWouldBlock is returned with the count of a write that filled the kernel's buffer.
var ErrWouldBlock = errors.New("write would block")

// MaxBuffers is the most slices that one call of Write takes.
const MaxBuffers = 64

// Handler is the protocol's side of a connection. Its methods must not block.
// ReadSpace and ReadDone are called in turn, never at once.
type Handler interface {
	// ReadSpace returns the memory for a read, or nil to stop reading until
	// Conn.ResumeRead.
	ReadSpace(mayBlock bool) []byte
	// ReadDone reports the result of the read, which may be no bytes and no
	// error. Reading goes on while it returns true.
	ReadDone(n int, err error) bool
	// Flush is called after Conn.RequestFlush and Conn.AwaitWritable. It is the
	// one place where a Conn.Write may block.
	Flush()
}

// Conn is a connection that a poller or a pump serves. Reading starts with the first
// ResumeRead. Only Write, Stop and Close may block.
type Conn interface {
	// Write writes bufs, and may overwrite that slice. One call at a time.
	Write(bufs [][]byte) (int, error)
	// RequestFlush has the poller or pump call Handler.Flush.
	RequestFlush()
	// AwaitWritable has the poller or pump call Handler.Flush once an ErrWouldBlock has passed.
	AwaitWritable()
	// ResumeRead ends a pause.
	ResumeRead()
	// CloseWrite tells the peer that nothing more will come, and fails any Write.
	CloseWrite()
	// Unsent returns how many written bytes the peer has yet to take, or 0 if unknown.
	Unsent() int
	// Gathered returns how much the stream has taken in of a message that it can
	// pass on only whole. Call it from ReadSpace or ReadDone.
	Gathered() int
	// Control lends out the connection's socket; see [sendq.Socket].
	Control(f func(fd uintptr)) error
	// Stop returns once the Handler will not be called again.
	Stop()
	// Close follows Stop. With linger it may wait for the kernel to send what is left.
	Close(linger bool)
	// Placement says who serves the connection.
	Placement() Placement
}

// Stream is a connection that can be closed in one direction.
type Stream interface {
	net.Conn
	CloseWrite() error
}

// Placement says who serves a connection.
type Placement struct {
	// Polled connections never block in Write, so any goroutine may call it.
	Polled bool
	// Index and CPU name the pinned poller, or are both -1.
	Index, CPU int
}

// Config is the configuration of a [Pool].
type Config struct {
	// CPUs each get a pinned poller. Without any there is one that is not pinned.
	CPUs []int
	// BusyPoll is how long a pinned poller or a borrower spins before it sleeps.
	BusyPoll time.Duration
	// OnLend is called when [Poller.Borrow] may have become possible.
	OnLend func()
}

// Pool is the pollers of one socket.
type Pool struct {
	cfg Config

	mu      sync.Mutex
	pollers []*Poller
	next    int
	closed  bool
}

// NewPool starts the pinned pollers, if cfg names any and the system has them.
func NewPool(cfg Config) (*Pool, error) {
	p := &Pool{cfg: cfg}
	if !CanPin {
		return p, nil
	}
	for i, cpu := range cfg.CPUs {
		poller, err := startPoller(cfg, Placement{Polled: true, Index: i, CPU: cpu})
		if err != nil {
			p.Close()
			return nil, err
		}
		p.pollers = append(p.pollers, poller)
	}
	return p, nil
}

// Pinned returns the pinned pollers of a new pool, in the order of their CPUs.
// A thread that is pinned to the same CPU may borrow one.
func (p *Pool) Pinned() []*Poller { return slices.Clone(p.pollers) }

// ExpectSockets starts the unpinned poller if there is no other, and returns it
// if callers may borrow it. A pool that only ever pumps does without.
func (p *Pool) ExpectSockets() (*Poller, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !CanPin || p.closed || len(p.cfg.CPUs) > 0 {
		return nil, nil
	}
	if len(p.pollers) == 0 {
		poller, err := startPoller(p.cfg, Placement{Polled: true, Index: -1, CPU: -1})
		if err != nil {
			return nil, err
		}
		p.pollers = append(p.pollers, poller)
	}
	return p.pollers[0], nil
}

// Attach gives s to the next poller in turn. From here on only the result may be used.
func (p *Pool) Attach(s Stream, h Handler) Conn {
	if poller := p.nextPoller(s); poller != nil {
		// Adopting fails when descriptors run out. A pump needs no further one.
		if c, err := poller.adopt(s, h); err == nil {
			return c
		}
	}
	return startPump(s, h)
}

func (p *Pool) nextPoller(s Stream) *Poller {
	switch s.(type) {
	case *net.TCPConn, *net.UnixConn:
	default:
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.pollers) == 0 {
		return nil
	}
	poller := p.pollers[p.next]
	p.next = (p.next + 1) % len(p.pollers)
	return poller
}

// Close stops the pollers and waits for them. Close their connections first.
func (p *Pool) Close() {
	p.mu.Lock()
	pollers := p.pollers
	p.pollers, p.closed = nil, true
	p.mu.Unlock()
	for _, poller := range pollers {
		poller.close()
	}
}
