package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// Dial connects to a, resolving its name anew, and shakes hands. If the peer
// turns down an acknowledged link and a plain one will do, it dials again.
func (c *Config) Dial(ctx context.Context, a Address) (*Conn, error) {
	conn, err := c.dial(ctx, a, c.Acked)
	if errors.Is(err, ErrPlainPeer) && c.Plain {
		return c.dial(ctx, a, false)
	}
	return conn, err
}

func (c *Config) dial(ctx context.Context, a Address, acked bool) (*Conn, error) {
	raw, err := c.connect(ctx, a)
	if err != nil {
		return nil, err
	}
	return c.establish(ctx, raw, func(ctx context.Context) (*Conn, error) {
		conn := &Conn{Stream: raw, Remote: a.String()}
		if !a.local() {
			conn.Remote = raw.RemoteAddr().String()
		}
		if a.TLS {
			if err := c.Credentials.secureDialed(ctx, conn, a.host); err != nil {
				return nil, err
			}
		}
		var err error
		if a.WebSocket {
			acked, err = c.upgradeDialed(ctx, conn, a)
		} else {
			err = c.offer(conn.Stream, acked)
		}
		if err != nil {
			return nil, explainTLS(err)
		}
		return conn, c.finish(conn, a, acked, true)
	})
}

func (c *Config) connect(ctx context.Context, a Address) (Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, c.HandshakeTimeout)
	defer cancel()
	if a.Network == inprocNetwork {
		return dialInproc(ctx, a.host)
	}
	dialer := net.Dialer{KeepAliveConfig: keepAlive}
	if a.source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(a.source, 0))
	}
	conn, err := dialer.DialContext(ctx, a.Network, a.target())
	if err != nil {
		return nil, err
	}
	return conn.(Stream), nil
}
