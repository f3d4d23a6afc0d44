package poller

import (
	"encoding/binary"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// timeSlice is a little less than Go's. To Go, a goroutine that only ever sleeps in
// system calls never yields. It is preempted just as its next event comes, and the
// monitor thread that does so then wakes every 20 µs for a while, on our CPUs.
// So a waiter yields by itself, when it has nothing to do.
const timeSlice = 8 * time.Millisecond

// epoll is a level-triggered epoll set with an alarm that ends a wait.
type epoll struct {
	fd, alarm int
	events    [128]unix.EpollEvent
	found     []unix.EpollEvent

	// gate is set if waits go through Go's poller, and so block no thread.
	gate    *gate
	yielded time.Time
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
		e.gate, err = newGate(e)
	}
	if err != nil {
		e.close()
		return nil, err
	}
	return e, nil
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
	if e.gate != nil {
		return e.gate.wait()
	}
	if time.Since(e.yielded) >= timeSlice {
		runtime.Gosched()
		e.yielded = time.Now()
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
	if e.gate != nil {
		e.gate.file.Close()
	}
	unix.Close(e.fd)
}
