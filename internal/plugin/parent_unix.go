//go:build unix

package plugin

import (
	"os"

	"golang.org/x/sys/unix"
)

const errAddressInUse = unix.EADDRINUSE

// parentCheck returns a function that reports whether our parent still runs.
// The parent-death signal will not do: it follows the thread that started us.
//
// A Conduit that exits while it starts us is never seen as our parent. It shows
// in that nobody reads our output.
func parentCheck() func() bool {
	parent := os.Getppid()
	return func() bool { return os.Getppid() == parent && (hasReader(unix.Stdout) || hasReader(unix.Stderr)) }
}

func hasReader(fd int) bool {
	poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
	_, err := unix.Poll(poll, 0)
	return err != nil || poll[0].Revents&(unix.POLLERR|unix.POLLHUP) == 0
}
