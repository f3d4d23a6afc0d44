package poller

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A read of streamRead bytes or more is part of a stream, whose next piece comes sooner
// than a thread can be woken. So the reader spins for streamPause, without touching the
// socket. A sender on the same host would otherwise pay for waking it for each piece.
const streamRead, streamPause = 32 << 10, 20 * time.Microsecond

// Poller serves the sockets of one epoll set. Whoever holds turn does the work:
// its own goroutine, or a caller that has borrowed it.
type Poller struct {
	placement Placement
	busyPoll  time.Duration
	onLend    func()
	epoll     *epoll
	stop      chan struct{}
	done      chan struct{}

	turn      sync.Mutex // guards epoll's wait and the scratch slices
	flushing  []*polledConn
	ready     []*polledConn
	likely    *polledConn // the last that had something to read
	streaming bool        // a read has brought streamRead since the last wait
	loan

	mu     sync.Mutex
	conns  map[int32]*polledConn
	dirty  []*polledConn // have asked for a flush
	asleep bool          // the holder of turn is waiting, and must be woken for dirty
	closed atomic.Bool   // written under mu
}

func startPoller(cfg Config, placement Placement) (*Poller, error) {
	pinned := placement.CPU >= 0
	// Go's poller wakes a thread for every event on a descriptor that it holds,
	// which is the very cost that spinning is meant to avoid.
	ep, err := newEpoll(!pinned && cfg.BusyPoll == 0)
	if err != nil {
		return nil, fmt.Errorf("start a poller: %w", err)
	}
	p := &Poller{
		placement: placement, busyPoll: cfg.BusyPoll, onLend: cfg.OnLend, epoll: ep,
		stop: make(chan struct{}), done: make(chan struct{}),
		conns: make(map[int32]*polledConn),
	}
	p.returned = make(chan struct{}, 1)
	if !pinned {
		go p.run(0)
	} else if err := GoPinned(placement.CPU, func() { p.run(cfg.BusyPoll) }); err != nil {
		ep.close()
		return nil, err
	}
	return p, nil
}

func (p *Poller) run(spin time.Duration) {
	defer close(p.done)
	p.turn.Lock()
	for read := false; !p.closed.Load(); {
		// It spins only after a read, since a write does not make a message any likelier.
		if read {
			read = p.step(spin)
		} else {
			read = p.step(0)
		}
		if p.wanted.Load() {
			p.lend()
		}
	}
	p.turn.Unlock()
}

// step does the flushes that were asked for, then serves one round of events.
// It waits for events only if there is nothing else to do. It reports whether
// it has read something, or has yet to use its spin.
func (p *Poller) step(spin time.Duration) (read bool) {
	p.mu.Lock()
	p.flushing, p.dirty = p.dirty, p.flushing[:0]
	idle := len(p.flushing) == 0 && !p.closed.Load()
	p.asleep = idle
	p.mu.Unlock()

	for _, c := range p.flushing {
		c.flush()
	}
	clear(p.flushing)

	var events []unix.EpollEvent
	if idle {
		events = p.wait(spin)
		read = len(events) == 0
	} else {
		events = p.epoll.poll()
	}

	p.mu.Lock()
	p.asleep = false
	p.ready = p.ready[:0]
	for _, e := range events {
		p.ready = append(p.ready, p.conns[e.Fd])
	}
	p.mu.Unlock()

	for i, c := range p.ready {
		if c != nil {
			if c.serve(events[i].Events) {
				p.likely, read = c, true
			}
		} else if int(events[i].Fd) == p.epoll.alarm {
			p.epoll.clearAlarm()
		}
	}
	clear(p.ready)
	return read || !idle && spin > 0
}

// wait spins for events and then sleeps for them. While it spins it mostly reads
// the likeliest connection outright, which is quicker than hearing from epoll first.
// It begins with epoll, so that under load all connections get their turn.
func (p *Poller) wait(spin time.Duration) (events []unix.EpollEvent) {
	const readsPerPoll = 8
	if p.streaming && spin == 0 {
		p.streaming = false
		p.epoll.gate.set(false)
		events = p.epoll.poll()
		if len(events) > 0 {
			return events
		}
		Spin(streamPause, func() bool { return false })
	}
	tries := 0
	if spin > 0 && Spin(spin, func() bool {
		tries++
		if p.likely != nil && tries%readsPerPoll != 1 {
			return p.likely.serve(unix.EPOLLIN)
		}
		events = p.epoll.poll()
		return len(events) > 0
	}) {
		return events
	}
	return p.epoll.wait()
}

func (p *Poller) requestFlush(c *polledConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dirty = append(p.dirty, c)
	if p.asleep && !p.closed.Load() {
		p.asleep = false
		p.epoll.ringAlarm()
	}
}

// Interrupt ends the current or the next wait for events.
func (p *Poller) Interrupt() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed.Load() {
		p.epoll.ringAlarm()
	}
}

func (p *Poller) close() {
	p.mu.Lock()
	p.closed.Store(true)
	p.epoll.ringAlarm()
	p.mu.Unlock()
	close(p.stop)
	<-p.done
	p.turn.Lock() // for good: nobody borrows a closed poller
	p.epoll.close()
}
