package transport

import (
	"net"

	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// letBuffersGrow hands the buffers of a connection to another host back to the
// kernel, which stopped tuning them when we set their size. A long path holds
// more than any size that suits a short one. It needs Linux 5.14.
func letBuffersGrow(s Stream) {
	socket, err := sendq.Below(s)
	if err != nil {
		return
	}
	if peer, ok := s.RemoteAddr().(*net.TCPAddr); ok && !peer.IP.IsLoopback() {
		_ = socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) })
	}
}

// skipPacing takes a connection within this host off the system's congestion
// control, which may be one that paces each segment with a timer. Loopback has no
// queue to protect, and Reno, which does not pace, is open to every process.
func skipPacing(conn *net.TCPConn) {
	peer, ok := conn.RemoteAddr().(*net.TCPAddr)
	if socket, err := conn.SyscallConn(); err == nil && ok && peer.IP.IsLoopback() {
		_ = socket.Control(func(fd uintptr) { _ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
	}
}
