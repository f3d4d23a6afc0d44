package kit

import (
	"io"
	"net"
	"strings"
	"sync"
	"testing"
)

// FreeAddress returns a loopback host:port that is the test's own until it ends.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, release, err := ReserveAddress()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	return address
}

// CuttingProxy forwards connections to a tcp:// URL, and returns its own. For
// each connection, limits says after how many bytes in either direction to cut it.
func CuttingProxy(t testing.TB, target string, limits func() (forward, back int64)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", strings.TrimPrefix(target, "tcp://"))
			if err != nil {
				near.Close()
				continue
			}
			relay := func(to, from net.Conn, limit int64) {
				_, _ = io.CopyN(to, from, limit)
				near.Close()
				far.Close()
			}
			forward, back := limits()
			running.Go(func() { relay(far, near, forward) })
			running.Go(func() { relay(near, far, back) })
		}
	})
	return "tcp://" + listener.Addr().String()
}
