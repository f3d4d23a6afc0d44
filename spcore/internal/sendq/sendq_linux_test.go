package sendq

import (
	"io"
	"net"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/matryer/is"
)

func pair(t *testing.T, network, address string) (near, far net.Conn, socket syscall.RawConn) {
	is := is.New(t)
	listener, err := net.Listen(network, address)
	is.NoErr(err)
	defer listener.Close()
	near, err = net.Dial(network, listener.Addr().String())
	is.NoErr(err)
	far, err = listener.Accept()
	is.NoErr(err)
	t.Cleanup(func() {
		near.Close()
		far.Close()
	})
	socket, err = Below(near)
	is.NoErr(err)
	return near, far, socket
}

func TestEveryByteThatAnIPCPeerReadsShows(t *testing.T) {
	is := is.New(t)
	near, far, socket := pair(t, "unix", filepath.Join(t.TempDir(), "s"))
	var told bool
	is.NoErr(socket.Control(func(fd uintptr) { _, told = unreadByPeer(int(fd)) }))
	if !told {
		t.Skip("this kernel has no diagnostics for Unix sockets")
	}
	_, err := near.Write(make([]byte, 1000))
	is.NoErr(err)
	_, err = io.ReadFull(far, make([]byte, 10))
	is.NoErr(err)
	is.Equal(Len(socket), 990)
	_, err = io.ReadFull(far, make([]byte, 990))
	is.NoErr(err)
	is.Equal(Len(socket), 0)
	is.True(!Safe(socket))
}

func TestStretchIsUndone(t *testing.T) {
	is := is.New(t)
	near, _, socket := pair(t, "tcp", "127.0.0.1:0")
	is.NoErr(near.(*net.TCPConn).SetWriteBuffer(32 << 10))
	size := func() (n int) {
		is.NoErr(socket.Control(func(fd uintptr) { n = bufferSize(int(fd)) }))
		return n
	}
	restore := Stretch(socket)
	is.Equal(size(), 64<<10)
	restore()
	is.Equal(size(), 32<<10)
	is.True(Safe(socket))
}
