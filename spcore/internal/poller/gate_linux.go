package poller

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// gate lets a goroutine wait for an epoll set in Go's poller. That wakes a thread
// for every event, whether anyone waits or not, and on loopback the sender pays
// for it. So Go gets a second set, which holds only the first and can be shut.
type gate struct {
	inner *epoll
	fd    int
	file  *os.File
	raw   syscall.RawConn
	try   func(uintptr) bool // tryPoll, bound once
	open  bool
}

func newGate(inner *epoll) (*gate, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = os.NewSyscallError("fcntl", unix.SetNonblock(fd, true))
	g := &gate{inner: inner, fd: fd, file: os.NewFile(uintptr(fd), "epoll")}
	g.try = g.tryPoll
	if err == nil {
		err = os.NewSyscallError("epoll_ctl", unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, inner.fd, new(unix.EpollEvent)))
	}
	if err == nil {
		err = g.file.SetDeadline(time.Time{}) // only a file that Go's poller has accepted takes one
	}
	if err == nil {
		g.raw, err = g.file.SyscallConn()
	}
	return g, err
}

// wait opens the gate, and sleeps until there are events.
func (g *gate) wait() []unix.EpollEvent {
	_ = g.raw.Read(g.try) // fails only on a closed file
	return g.inner.found
}

func (g *gate) tryPoll(uintptr) bool {
	if !g.open && len(g.inner.poll()) > 0 {
		return true
	}
	// Opening need not report an event that is already there, so a poll comes after it.
	g.set(true)
	return len(g.inner.poll()) > 0
}

// set does nothing to a nil gate.
func (g *gate) set(open bool) {
	if g == nil || g.open == open {
		return
	}
	var event unix.EpollEvent
	g.open = open
	if open {
		event.Events = unix.EPOLLIN
	}
	_ = unix.EpollCtl(g.fd, unix.EPOLL_CTL_MOD, g.inner.fd, &event) // cannot fail on a member of the set
}
