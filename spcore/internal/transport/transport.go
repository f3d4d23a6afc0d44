package transport

import (
	"context"
	"io/fs"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Config is what a socket brings to each of its connections.
type Config struct {
	// Protocol is the socket's plain protocol.
	Protocol wire.Protocol
	// Plain and Acked are the kinds of link that the socket accepts.
	Plain, Acked bool
	// Hello opens an acknowledged link. Its size limit holds for plain links too.
	Hello wire.Hello

	HandshakeTimeout time.Duration
	BufferSize       int
	IPCMode          fs.FileMode
	Credentials      *Credentials
	Origins          Origins
}

// Stream is a byte stream that can be closed in one direction. Close never blocks on the peer.
type Stream interface {
	net.Conn
	CloseWrite() error
}

// Conn is a connection that has finished its handshake.
type Conn struct {
	Stream  Stream
	Framing wire.Framing
	// Hello is the peer's, on an acknowledged link.
	Hello wire.Hello
	// Writes and Reads are the codecs that Stream applies.
	Writes, Reads wire.Codec
	// Remote is the peer's address.
	Remote string
	// PeerName comes from the peer's verified certificate, if it showed one.
	PeerName string

	arrived atomic.Bool

	// These belong to an accepted connection until its handshake ends.
	raw     Stream
	port    *port
	upgrade *upgrader
	request *http.Request
}

const (
	lingerSeconds     = 1
	keepAliveIdle     = 60 * time.Second
	keepAliveInterval = 10 * time.Second
	keepAliveProbes   = 3
)

var keepAlive = net.KeepAliveConfig{Enable: true, Idle: keepAliveIdle, Interval: keepAliveInterval, Count: keepAliveProbes}

// tune sets the socket options. A socket that refuses one still works.
func (c *Config) tune(conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetNoDelay(true)
		_ = tcp.SetLinger(lingerSeconds)
	}
	if buffered, ok := conn.(interface {
		SetReadBuffer(bytes int) error
		SetWriteBuffer(bytes int) error
	}); ok {
		_ = buffered.SetReadBuffer(c.BufferSize)
		_ = buffered.SetWriteBuffer(c.BufferSize)
	}
}

// establish runs shake on raw within the handshake timeout. It closes raw if
// that fails or ctx ends first.
func (c *Config) establish(ctx context.Context, raw Stream, shake func(context.Context) (*Conn, error)) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, c.HandshakeTimeout)
	defer cancel()
	closed := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = abort(raw)
		close(closed)
	})
	c.tune(raw)
	conn, err := shake(ctx)
	if !stop() {
		<-closed
		return nil, handshakeInterrupted(ctx, c.HandshakeTimeout)
	}
	if err != nil {
		_ = abort(raw)
		return nil, err
	}
	return conn, nil
}

// abort closes a connection without lingering.
func abort(c net.Conn) error {
	if tcp, ok := c.(*net.TCPConn); ok {
		_ = tcp.SetLinger(-1)
	}
	return c.Close()
}
