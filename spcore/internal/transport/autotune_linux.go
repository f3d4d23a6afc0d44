package transport

import (
	"net"
	"net/netip"
	"syscall"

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

// skipPacing takes a socket that is about to dial or listen on a loopback address
// off the system's congestion control, which may pace each segment with a timer.
// Loopback has no queue to protect, and Reno, which does not pace, is open to
// every process. After the handshake it would be too late: the timer stays on.
func skipPacing(_, address string, socket syscall.RawConn) error {
	if at, err := netip.ParseAddrPort(address); err != nil || !at.Addr().IsLoopback() {
		return nil //nolint:nilerr // a path is not on loopback
	}
	return socket.Control(func(fd uintptr) { _ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
}
