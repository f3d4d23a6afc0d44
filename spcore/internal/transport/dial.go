package transport

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
)

// maxFallThrough bounds the handshakes of one Dial, should a name never run out of addresses.
const maxFallThrough = 32

var errTried = errors.New("this address has been tried")

// Dial connects to a, resolving its name anew, and shakes hands. Where that
// fails at one of the name's addresses, it goes on to the others, and returns the
// first one's error if none will do.
func (c *Config) Dial(ctx context.Context, a Address) (*Conn, error) {
	var tried []string
	var first error
	for range maxFallThrough {
		raw, err := c.connect(ctx, a, tried)
		if err != nil {
			return nil, cmp.Or(first, err)
		}
		reached := a
		if tcp, ok := raw.RemoteAddr().(*net.TCPAddr); ok {
			reached = a.At(tcp.AddrPort().Addr().Unmap())
		}
		conn, err := c.negotiate(ctx, raw, reached)
		if err == nil {
			return conn, nil
		}
		first = cmp.Or(first, err)
		if !a.named() {
			break
		}
		tried = append(tried, reached.dialTarget())
	}
	return nil, first
}

// negotiate shakes hands on raw. If the peer turns down an acknowledged link
// and a plain one will do, it connects again.
func (c *Config) negotiate(ctx context.Context, raw Stream, a Address) (*Conn, error) {
	conn, err := c.shake(ctx, raw, a, c.Acked)
	if !errors.Is(err, ErrPlainPeer) || !c.Plain {
		return conn, err
	}
	if raw, err = c.connect(ctx, a, nil); err != nil {
		return nil, err
	}
	return c.shake(ctx, raw, a, false)
}

func (c *Config) shake(ctx context.Context, raw Stream, a Address, acked bool) (*Conn, error) {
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

// connect leaves the race between a name's addresses to package net, and keeps
// those in tried out of it.
func (c *Config) connect(ctx context.Context, a Address, tried []string) (Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, c.HandshakeTimeout)
	defer cancel()
	if a.Network == inprocNetwork {
		return dialInproc(ctx, a.host)
	}
	dialer := net.Dialer{KeepAliveConfig: keepAlive, Control: func(network, address string, socket syscall.RawConn) error {
		if slices.Contains(tried, address) {
			return errTried
		}
		return skipPacing(network, address, socket)
	}}
	if a.source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(a.source, 0))
	}
	conn, err := dialer.DialContext(ctx, a.Network, a.dialTarget())
	if err != nil {
		return nil, err
	}
	return conn.(Stream), nil
}
