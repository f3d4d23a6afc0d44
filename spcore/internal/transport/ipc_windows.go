package transport

import (
	"io/fs"

	"golang.org/x/sys/windows"
)

const (
	errRefused = windows.WSAECONNREFUSED
	errInUse   = windows.WSAEADDRINUSE
)

// restrictUnbound does nothing: a socket file inherits its directory's access list.
func restrictUnbound(uintptr, fs.FileMode) {}
