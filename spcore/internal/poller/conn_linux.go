package poller

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// polledConn is a socket that has left Go's poller for one of ours.
type polledConn struct {
	poller  *Poller
	handler Handler
	fd      int

	// Stop takes all three locks, so holding one keeps fd open and stopped stable.
	serveMu sync.Mutex // held while the handler is called
	writeMu sync.Mutex
	mu      sync.Mutex
	stopped bool

	readEnded bool   // guarded by serveMu
	interest  uint32 // guarded by mu
	resumes   uint32 // guarded by mu; counts ResumeRead, so that serve sees one that came during its read
}

// adopt moves s's socket into p's epoll set and closes s.
func (p *Poller) adopt(s Stream, h Handler) (Conn, error) {
	fd, err := duplicate(s.(syscall.Conn))
	if err != nil {
		return nil, err
	}
	c := &polledConn{poller: p, handler: h, fd: fd}
	if err := p.epoll.control(unix.EPOLL_CTL_ADD, fd, unix.EPOLLONESHOT); err != nil {
		unix.Close(fd)
		return nil, err
	}
	p.mu.Lock()
	p.conns[int32(fd)] = c
	p.mu.Unlock()
	s.Close()
	return c, nil
}

func duplicate(c syscall.Conn) (fd int, err error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(controlErr, err)
}

// watchLocked changes the events that c waits for.
func (c *polledConn) watchLocked(interest uint32) {
	if c.stopped || interest == c.interest {
		return
	}
	c.interest = interest
	if interest == 0 {
		// Hang-ups cannot be masked. This has them reported once, not for ever.
		interest = unix.EPOLLONESHOT
	}
	_ = c.poller.epoll.control(unix.EPOLL_CTL_MOD, c.fd, interest) // cannot fail on a member of the set
}

func (c *polledConn) ResumeRead() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.resumes++
	c.watchLocked(c.interest | unix.EPOLLIN)
}

func (c *polledConn) AwaitWritable() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchLocked(c.interest | unix.EPOLLOUT)
}

// serve handles an event with at most one write and one read, so that a busy
// peer cannot starve the others. It reports whether the handler got bytes or an error.
func (c *polledConn) serve(events uint32) (news bool) {
	if events&(unix.EPOLLERR|unix.EPOLLHUP) != 0 {
		events |= unix.EPOLLIN | unix.EPOLLOUT
	}
	c.serveMu.Lock()
	defer c.serveMu.Unlock()
	if c.stopped {
		return false
	}
	c.mu.Lock()
	events &= c.interest
	resumes := c.resumes
	c.watchLocked(c.interest &^ (events & unix.EPOLLOUT))
	c.mu.Unlock()

	readOn := true
	if events&unix.EPOLLIN != 0 {
		news, readOn = c.readOnce()
	}
	if !readOn {
		c.mu.Lock()
		if c.resumes == resumes {
			c.watchLocked(c.interest &^ unix.EPOLLIN)
		}
		c.mu.Unlock()
	}
	if events&unix.EPOLLOUT != 0 {
		c.handler.Flush()
	}
	return news
}

func (c *polledConn) readOnce() (news, readOn bool) {
	if c.readEnded {
		return false, false
	}
	space := c.handler.ReadSpace(false)
	if space == nil {
		return false, false
	}
	n, err := read(c.fd, space)
	switch {
	case transient(err):
		err = nil
	case err != nil:
		err = os.NewSyscallError("read", err)
	case n == 0:
		err = io.EOF
	}
	c.poller.streaming = c.poller.streaming || n >= streamRead
	c.readEnded = !c.handler.ReadDone(n, err)
	return n > 0 || err != nil, !c.readEnded
}

func transient(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

func (c *polledConn) RequestFlush() { c.poller.requestFlush(c) }

func (c *polledConn) flush() {
	c.serveMu.Lock()
	defer c.serveMu.Unlock()
	if !c.stopped {
		c.handler.Flush()
	}
}

func (c *polledConn) Write(bufs [][]byte) (int, error) {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if c.stopped {
		return 0, net.ErrClosed
	}
	n, err := write(c.fd, bufs)
	if err != nil && !transient(err) {
		return n, os.NewSyscallError("write", err)
	}
	size := 0
	for _, b := range bufs {
		size += len(b)
	}
	if n < size {
		return n, ErrWouldBlock
	}
	return n, nil
}

func (c *polledConn) CloseWrite() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.stopped {
		_ = unix.Shutdown(c.fd, unix.SHUT_WR) // a broken socket shows in the next read
	}
}

func (c *polledConn) Unsent() int { return sendq.Len(c) }

func (c *polledConn) Gathered() int { return 0 }

func (c *polledConn) Control(f func(fd uintptr)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped {
		return net.ErrClosed
	}
	f(uintptr(c.fd))
	return nil
}

func (c *polledConn) Placement() Placement { return c.poller.placement }

func (c *polledConn) Stop() {
	c.serveMu.Lock()
	c.writeMu.Lock()
	c.mu.Lock()
	c.stopped = true
	c.mu.Unlock()
	c.writeMu.Unlock()
	c.serveMu.Unlock()

	_ = c.poller.epoll.control(unix.EPOLL_CTL_DEL, c.fd, 0)
	c.poller.mu.Lock()
	delete(c.poller.conns, int32(c.fd))
	c.poller.mu.Unlock()
}

func (c *polledConn) Close(linger bool) {
	if !linger {
		_ = unix.SetsockoptLinger(c.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{})
	}
	unix.Close(c.fd)
}
