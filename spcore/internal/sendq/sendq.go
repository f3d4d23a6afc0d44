// Package sendq looks at what the kernel holds of the bytes written to a
// socket. Only Linux tells; elsewhere the answers are the cautious ones.
package sendq

import (
	"errors"
	"net"
	"syscall"
)

// ErrNoSocket is the error of a [Socket] for a connection within the process.
var ErrNoSocket = errors.New("the connection has no socket")

// Socket lends out a descriptor, as [syscall.RawConn] does.
type Socket interface {
	Control(f func(fd uintptr)) error
}

// Below returns the socket under conn and the sessions that it is wrapped in.
func Below(conn net.Conn) (syscall.RawConn, error) {
	for {
		switch c := conn.(type) {
		case syscall.Conn:
			return c.SyscallConn()
		case interface{ NetConn() net.Conn }:
			conn = c.NetConn()
		default:
			return nil, ErrNoSocket
		}
	}
}

// Len returns about how many bytes the peer has yet to take, or 0 if unknown.
func Len(s Socket) (n int) {
	_ = s.Control(func(fd uintptr) { n = length(int(fd)) })
	return n
}

// Safe reports whether closing a half-closed socket now would cost the peer
// nothing. It would on ipc, where nanomsg drops even what it has already read.
func Safe(s Socket) (safe bool) {
	const fin = 1 // counts as a byte, and waits like one for a full peer
	err := s.Control(func(fd uintptr) { safe = isTCP(int(fd)) && length(int(fd)) <= fin })
	return safe || errors.Is(err, ErrNoSocket)
}

// Stretch doubles the send buffer, as far as the system's limit allows, and
// returns the function that undoes that.
func Stretch(s Socket) (restore func()) {
	var size int
	_ = s.Control(func(fd uintptr) {
		size = bufferSize(int(fd))
		setBufferSize(int(fd), 2*size)
	})
	return func() { _ = s.Control(func(fd uintptr) { setBufferSize(int(fd), size) }) }
}

// AwaitRoom waits, within the write deadline, until a third of the send buffer is free.
func AwaitRoom(conn syscall.RawConn) error { return conn.Write(hasRoom) }
