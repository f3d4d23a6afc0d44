package transport

import (
	"net"
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// distant is a loopback connection that names another host as its peer.
type distant struct{ *net.TCPConn }

func (distant) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }
func (d distant) NetConn() net.Conn  { return d.TCPConn }

func TestOnlyDistantAcknowledgedLinksGrowTheirBuffers(t *testing.T) {
	for _, c := range []struct{ far, acked bool }{{true, true}, {true, false}, {false, true}} {
		is, config := is.New(t), Config{BufferSize: 64 << 10}
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		is.NoErr(err)
		defer listener.Close()
		raw, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
		is.NoErr(err)
		defer raw.Close()
		peer, err := listener.Accept()
		is.NoErr(err)
		defer peer.Close()
		_, err = peer.Write(wire.AppendHello(nil, wire.Hello{}))
		is.NoErr(err)

		conn := &Conn{Stream: raw}
		if c.far {
			conn.Stream = distant{raw}
		}
		config.tune(raw)
		is.NoErr(config.finish(conn, Address{}, c.acked, true))
		socket, err := raw.SyscallConn()
		is.NoErr(err)
		var locks int
		is.NoErr(socket.Control(func(fd uintptr) { locks, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BUF_LOCK) }))
		if err != nil {
			t.Skip("this kernel has no SO_BUF_LOCK")
		}
		is.Equal(locks == 0, c.far && c.acked)
	}
}

func TestLoopbackIsNotPacedFromTheStart(t *testing.T) {
	is, config := is.New(t), Config{HandshakeTimeout: kit.Timeout}
	address, err := Parse("tcp://127.0.0.1:0", true)
	is.NoErr(err)
	listener, err := config.Listen(t.Context(), address)
	is.NoErr(err)
	defer listener.Close()
	dialed, err := config.connect(t.Context(), listener.Address(), nil)
	is.NoErr(err)
	defer dialed.Close()
	accepted, err := listener.Accept()
	is.NoErr(err)
	defer accepted.raw.Close()
	for _, stream := range []Stream{dialed, accepted.raw} {
		socket, err := stream.(*net.TCPConn).SyscallConn()
		is.NoErr(err)
		var control string
		is.NoErr(socket.Control(func(fd uintptr) { control, err = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION) }))
		is.NoErr(err)
		is.Equal(control, "reno")
	}
}
