//go:build unix

package transport

import (
	"io/fs"
	"syscall"
)

const (
	errRefused = syscall.ECONNREFUSED
	errInUse   = syscall.EADDRINUSE
)

// restrictUnbound sets the mode that Linux gives the socket's file, so that it
// is never more open than asked. Other systems refuse, and rely on the chmod
// that follows the bind.
func restrictUnbound(fd uintptr, mode fs.FileMode) {
	_ = syscall.Fchmod(int(fd), uint32(mode))
}
