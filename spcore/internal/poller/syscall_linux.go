package poller

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls here never block, so they skip the scheduler's bookkeeping. That
// would wake the runtime's monitor thread on the first call after every sleep.
// Under the race detector they take the usual way, which tells it that a write
// happens before the read that sees it.

func read(fd int, b []byte) (int, error) {
	if raceEnabled {
		n, err := unix.Read(fd, b)
		return max(n, 0), err
	}
	// recvfrom, unlike read, does not pass through the file layer.
	return result(unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0, 0, 0))
}

// write sends up to MaxBuffers slices, none of them empty.
func write(fd int, bufs [][]byte) (int, error) {
	if raceEnabled {
		n, err := unix.Writev(fd, bufs)
		return max(n, 0), err
	}
	if len(bufs) == 1 {
		b := bufs[0]
		return result(unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), unix.MSG_NOSIGNAL, 0, 0))
	}
	var iov [MaxBuffers]unix.Iovec
	for i, b := range bufs {
		iov[i].Base = &b[0]
		iov[i].SetLen(len(b))
	}
	msg := unix.Msghdr{Iov: &iov[0]}
	msg.SetIovlen(len(bufs))
	return result(unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&msg)), unix.MSG_NOSIGNAL))
}

func epollPoll(fd int, events []unix.EpollEvent) int {
	n, _ := result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(fd), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0))
	return n
}

func yieldThread() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

func result(n, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
