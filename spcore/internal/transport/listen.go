package transport

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"
)

// Listener accepts connections at one address.
type Listener struct {
	config   *Config
	address  Address
	listener net.Listener
	accepted atomic.Uint64
}

// Listen opens a listener at a.
func (c *Config) Listen(ctx context.Context, a Address) (*Listener, error) {
	l := &Listener{config: c, address: a}
	var err error
	switch {
	case a.Network == inprocNetwork:
		l.listener, err = listenInproc(a.host)
	case a.Network == "unix" && !a.abstract():
		l.listener, err = listenFile(ctx, a.host, c.IPCMode)
	case a.TLS && !c.Credentials.HasCertificate():
		err = errNoCertificate
	default:
		l.listener, err = (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(ctx, a.Network, a.target())
	}
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", a, err)
	}
	if tcp, ok := l.listener.Addr().(*net.TCPAddr); ok {
		l.address.port = tcp.AddrPort().Port()
	}
	return l, nil
}

// Address returns the listener's address, with the port that it got.
func (l *Listener) Address() Address { return l.address }

// Exposed reports whether other hosts can connect without a client certificate.
func (l *Listener) Exposed() bool {
	tcp, ok := l.listener.Addr().(*net.TCPAddr)
	return ok && !tcp.IP.IsLoopback() && (!l.address.TLS || !l.config.Credentials.hasCA())
}

// Close stops the listener and removes its socket file.
func (l *Listener) Close() error { return l.listener.Close() }

// Accept waits for a connection. Pass it to Handshake.
func (l *Listener) Accept() (*Conn, error) {
	raw, err := l.listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := &Conn{Stream: raw.(Stream)}
	if l.address.local() {
		// Local peers have no address, so a number tells them apart.
		conn.Remote = fmt.Sprintf("%s#%d", l.address, l.accepted.Add(1))
	} else {
		conn.Remote = raw.RemoteAddr().String()
	}
	return conn, nil
}

// Admit fails if there is no room for another peer. With reserve, it takes that room.
type Admit func(reserve bool) error

// Handshake completes an accepted connection, or closes it. admit is asked
// before the peer is answered, so one that is turned away has sent no message.
func (l *Listener) Handshake(ctx context.Context, conn *Conn, admit Admit) error {
	c := l.config
	_, err := c.establish(ctx, conn.Stream, func(ctx context.Context) (*Conn, error) {
		if l.address.TLS {
			if err := c.Credentials.secureAccepted(ctx, conn); err != nil {
				return nil, err
			}
		}
		var acked bool
		var err error
		if l.address.WebSocket {
			acked, err = c.upgradeAccepted(conn, l.address, admit)
		} else {
			acked, err = c.answer(conn.Stream, admit)
		}
		if err != nil {
			return nil, err
		}
		return conn, c.finish(conn, l.address, acked, false)
	})
	return err
}
