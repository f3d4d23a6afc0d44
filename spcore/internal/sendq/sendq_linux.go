package sendq

import "golang.org/x/sys/unix"

func length(fd int) int {
	n, _ := unix.IoctlGetInt(fd, unix.SIOCOUTQ)
	if n > 0 && !isTCP(fd) {
		if unread, ok := unreadByPeer(fd); ok {
			return unread
		}
	}
	return n
}

func isTCP(fd int) bool {
	domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	return err == nil && domain != unix.AF_UNIX
}

// bufferSize halves what Linux reports, since it doubles what is set.
func bufferSize(fd int) int {
	size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	return size / 2
}

func setBufferSize(fd, size int) {
	if size > 0 {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size)
	}
}

// hasRoom leaves errors for the write to find.
func hasRoom(fd uintptr) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
		if err != unix.EINTR {
			return n > 0 || err != nil
		}
	}
}
