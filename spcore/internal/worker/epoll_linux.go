package worker

import (
	"encoding/binary"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// epoll is a level-triggered epoll set with an alarm that ends a wait.
type epoll struct {
	fd, alarm int
	events    [128]unix.EpollEvent
	found     []unix.EpollEvent

	// These are set if waits go through Go's poller, and so block no thread.
	file    *os.File
	raw     syscall.RawConn
	tryPoll func(uintptr) bool
}

func newEpoll(nested bool) (*epoll, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	alarm, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("eventfd", err)
	}
	e := &epoll{fd: fd, alarm: alarm}
	if err = e.control(unix.EPOLL_CTL_ADD, alarm, unix.EPOLLIN); err == nil && nested {
		err = e.nest()
	}
	if err != nil {
		e.close()
		return nil, err
	}
	return e, nil
}

func (e *epoll) nest() (err error) {
	if err := unix.SetNonblock(e.fd, true); err != nil {
		return os.NewSyscallError("fcntl", err)
	}
	e.file = os.NewFile(uintptr(e.fd), "epoll")
	// Only a file that Go's poller has accepted takes deadlines.
	if err := e.file.SetDeadline(time.Time{}); err != nil {
		return err
	}
	e.tryPoll = func(uintptr) bool { return len(e.poll()) > 0 }
	e.raw, err = e.file.SyscallConn()
	return err
}

func (e *epoll) control(op, fd int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(e.fd, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}))
}

// poll returns the events that are there now. They are valid until the next call.
func (e *epoll) poll() []unix.EpollEvent {
	e.found = e.events[:epollPoll(e.fd, e.events[:])]
	return e.found
}

// wait sleeps until there are events. It may return none.
func (e *epoll) wait() []unix.EpollEvent {
	if e.raw != nil {
		_ = e.raw.Read(e.tryPoll) // fails only on a closed file
		return e.found
	}
	n, _ := unix.EpollWait(e.fd, e.events[:], -1) // fails only when a signal interrupts it
	return e.events[:max(n, 0)]
}

func (e *epoll) ringAlarm() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = unix.Write(e.alarm, one[:]) // fails only if it is already ringing
}

func (e *epoll) clearAlarm() {
	var count [8]byte
	_, _ = unix.Read(e.alarm, count[:])
}

func (e *epoll) close() {
	unix.Close(e.alarm)
	if e.file != nil {
		e.file.Close()
	} else {
		unix.Close(e.fd)
	}
}
