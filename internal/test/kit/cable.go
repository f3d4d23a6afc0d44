package kit

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Cable is a TCP proxy that can be pulled out and plugged in again.
type Cable struct {
	// Address is the host:port to dial.
	Address string

	carried atomic.Int64

	mu      sync.Mutex
	plugged context.Context
	pull    context.CancelFunc
}

// NewCable returns a cable to a host:port, plugged in.
func NewCable(t testing.TB, target string) *Cable {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &Cable{Address: listener.Addr().String()}
	c.Plug()
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		c.Pull()
		running.Wait()
	})
	running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			running.Go(func() { c.carry(near, target) })
		}
	})
	return c
}

func (c *Cable) carry(near net.Conn, target string) {
	defer near.Close()
	c.mu.Lock()
	plugged := c.plugged
	c.mu.Unlock()
	far, err := new(net.Dialer).DialContext(plugged, "tcp", target)
	if err != nil {
		return
	}
	defer far.Close()
	defer context.AfterFunc(plugged, func() { near.Close(); far.Close() })()
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, io.TeeReader(from, counter{&c.carried}))
		_ = to.(*net.TCPConn).CloseWrite()
	}
	var back sync.WaitGroup
	back.Go(func() { pass(near, far) })
	pass(far, near)
	back.Wait()
}

type counter struct{ bytes *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.bytes.Add(int64(len(p)))
	return len(p), nil
}

// Carried returns the number of bytes that have passed, both ways together.
func (c *Cable) Carried() int64 { return c.carried.Load() }

// Pull ends the cable's connections, and new ones until Plug.
func (c *Cable) Pull() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pull()
}

// Plug lets connections through again.
func (c *Cable) Plug() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.plugged, c.pull = context.WithCancel(context.Background())
}
