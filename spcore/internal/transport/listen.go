package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
)

// freePortTries is how often a listener on port 0 looks for a number that is
// free at all addresses of its name.
const freePortTries = 10

// ErrHandedOver means that a connection now belongs to another listener on the same port.
var ErrHandedOver = errors.New("the peer asked for the path of another listener")

// Listener accepts connections at one address.
type Listener struct {
	config   *Config
	address  Address
	ports    []*port
	arrivals chan arrival
	accepted uint64
	closed   chan struct{}
	closing  sync.Once
}

// Listen opens a listener at a.
func (c *Config) Listen(ctx context.Context, a Address) (*Listener, error) {
	for try := 1; ; try++ {
		l := &Listener{config: c, address: a, arrivals: make(chan arrival), closed: make(chan struct{})}
		listen := l.listenTCP
		if a.local() {
			listen = l.listenLocal
		}
		err := listen(ctx)
		if err == nil {
			return l, nil
		}
		l.Close()
		if !a.named() || a.port != 0 || !errors.Is(err, errInUse) || try == freePortTries {
			return nil, fmt.Errorf("listen on %s: %w", a, err)
		}
	}
}

func (l *Listener) listenLocal(ctx context.Context) (err error) {
	var listener net.Listener
	switch a := l.address; {
	case a.Network == inprocNetwork:
		listener, err = listenInproc(a.host)
	case a.abstract():
		listener, err = new(net.ListenConfig).Listen(ctx, a.Network, a.host)
	default:
		listener, err = listenFile(ctx, a.host, l.config.IPCMode)
	}
	if err == nil {
		ports.Lock()
		defer ports.Unlock()
		l.open(listener)
	}
	return err
}

func (l *Listener) listenTCP(ctx context.Context) error {
	if l.address.TLS {
		if err := l.config.Credentials.checkServer(); err != nil {
			return err
		}
	}
	if !l.address.named() {
		ip, _ := netip.ParseAddr(l.address.host)
		return l.bind(ctx, ip)
	}
	ips, err := l.config.resolve(ctx, l.address)
	// A name may have addresses that this machine lacks, such as ::1 without IPv6.
	// But one that is taken would lead some peers to another program.
	for _, ip := range ips {
		bindErr := l.bind(ctx, ip)
		if errors.Is(bindErr, errInUse) {
			return bindErr
		}
		err = cmp.Or(err, bindErr)
	}
	if len(l.ports) == 0 {
		return err
	}
	return nil
}

// Address returns the listener's address, with the port that it got.
func (l *Listener) Address() Address { return l.address }

// Exposed reports whether other hosts can connect without a client certificate.
func (l *Listener) Exposed() bool {
	return (!l.address.TLS || !l.config.Credentials.verifiesClients()) && slices.ContainsFunc(l.ports, func(p *port) bool {
		tcp, ok := p.listener.Addr().(*net.TCPAddr)
		return ok && !tcp.IP.IsLoopback()
	})
}

// Close stops the listener and removes its socket file.
func (l *Listener) Close() { l.closing.Do(l.leave) }

// offer waits for Accept to take next, and reports whether it did before l or cancel closed.
func (l *Listener) offer(next arrival, cancel <-chan struct{}) bool {
	select {
	case l.arrivals <- next:
		return true
	case <-l.closed:
	case <-cancel:
	}
	return false
}

// Accept waits for a connection. Pass it to Handshake. One call at a time.
func (l *Listener) Accept() (*Conn, error) {
	var next arrival
	select {
	case next = <-l.arrivals:
	case <-l.closed:
		next.err = net.ErrClosed
	}
	switch {
	case next.err != nil:
	case l.address.local():
		// Local peers have no address, so a number tells them apart.
		l.accepted++
		next.conn.Remote = fmt.Sprintf("%s#%d", l.address, l.accepted)
	case next.conn.Remote == "":
		next.conn.Remote = next.conn.raw.RemoteAddr().String()
	}
	return next.conn, next.err
}

// Admit fails if there is no room for another peer. With reserve, it takes that room.
type Admit func(reserve bool) error

// Handshake completes an accepted connection, or closes it, or returns
// [ErrHandedOver]. admit is asked before the peer is answered, so one that is
// turned away has sent no message.
func (l *Listener) Handshake(ctx context.Context, conn *Conn, admit Admit) error {
	c := l.config
	var owner *Listener
	_, err := c.establish(ctx, conn.raw, func(ctx context.Context) (_ *Conn, err error) {
		if conn.request == nil {
			if owner, err = l.greet(ctx, conn); owner != nil || err != nil {
				return nil, err
			}
		}
		var acked bool
		if l.address.WebSocket {
			acked, err = c.upgradeAccepted(conn, l.address, admit)
		} else {
			acked, err = c.answer(conn.Stream, admit)
		}
		if err != nil {
			return nil, err
		}
		conn.upgrade, conn.request = nil, nil
		return conn, c.finish(conn, l.address, acked, false)
	})
	if err != nil || owner == nil {
		return err
	}
	if !owner.offer(arrival{conn: conn}, ctx.Done()) {
		_ = abort(conn.raw)
	}
	return ErrHandedOver
}

// greet does the part of the handshake that is the same for all listeners on a port:
// TLS, and reading the HTTP request. It returns the listener for the requested path, unless that is l.
func (l *Listener) greet(ctx context.Context, conn *Conn) (owner *Listener, err error) {
	if l.address.TLS {
		if err := l.config.Credentials.secureAccepted(ctx, conn); err != nil {
			return nil, err
		}
	}
	if !l.address.WebSocket {
		return nil, nil
	}
	conn.upgrade = newUpgrader(conn.Stream)
	if conn.request, err = conn.upgrade.readRequest(); err != nil {
		return nil, err
	}
	serves := func(user *Listener) bool { return samePath(user.address.path, conn.request.URL.EscapedPath()) }
	if serves(l) {
		return nil, nil
	}
	return conn.port.user(serves), nil
}
