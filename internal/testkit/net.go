package testkit

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// Ports come from below the range that kernels give to outgoing connections,
// so that a free one stays free until it is used.
const firstPort, portCount = 10000, 20000

var lastPort atomic.Uint32

func init() { lastPort.Store(rand.Uint32N(portCount)) }

// FreeAddress returns a loopback host:port that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range portCount {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+lastPort.Add(1)%portCount)
		if l, err := net.Listen("tcp", address); err == nil {
			l.Close()
			return address
		}
	}
	t.Fatal("no free port")
	return ""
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
