package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
)

// ports holds the process's listening TCP sockets. Its mutex also guards the users of every port.
var ports = struct {
	sync.Mutex
	tcp map[portKey]*port
}{tcp: make(map[portKey]*port)}

type portKey struct {
	// network is set only for every interface, where ip is not.
	network string
	ip      netip.Addr
	number  uint16
}

// port is one listening socket. A listener on a name has one for each address,
// and listeners on different WebSocket paths have one between them.
type port struct {
	listener net.Listener
	key      portKey
	users    []*Listener
	running  sync.WaitGroup
}

// arrival is the result of an accept.
type arrival struct {
	conn *Conn
	err  error
}

// open makes l the first user of a new port. The caller holds the mutex.
func (l *Listener) open(listener net.Listener) *port {
	p := &port{listener: listener, users: []*Listener{l}}
	l.ports = append(l.ports, p)
	p.running.Go(p.accept)
	return p
}

// bind gives l the TCP port of its address at ip, or on every interface if ip is not valid.
func (l *Listener) bind(ctx context.Context, ip netip.Addr) error {
	key := portKey{ip: ip.Unmap(), number: l.address.port}
	if !ip.IsValid() || ip.IsUnspecified() {
		key.network, key.ip = l.address.Network, netip.Addr{}
	}
	ports.Lock()
	defer ports.Unlock()
	if p := ports.tcp[key]; p != nil {
		for _, user := range p.users {
			if err := l.canShare(user); err != nil {
				return err
			}
		}
		p.users, l.ports = append(p.users, l), append(l.ports, p)
		return nil
	}
	listener, err := (&net.ListenConfig{KeepAliveConfig: keepAlive, Control: skipPacing}).Listen(ctx, l.address.Network, l.address.At(ip).dialTarget())
	if err != nil {
		return err
	}
	key.number = listener.Addr().(*net.TCPAddr).AddrPort().Port()
	l.address.port = key.number
	p := l.open(listener)
	p.key, ports.tcp[key] = key, p
	return nil
}

// canShare says why l and other cannot use one port.
func (l *Listener) canShare(other *Listener) error {
	a, b := l.address, other.address
	switch {
	case a.WebSocket != b.WebSocket || a.TLS != b.TLS:
		return fmt.Errorf("%w: this process listens there as %s, and one port takes one scheme", errInUse, b)
	case a.TLS && !l.config.Credentials.sameAs(other.config.Credentials):
		// The path is known only after the TLS handshake.
		return fmt.Errorf("%w: this process listens there as %s, with other TLS settings", errInUse, b)
	case !samePath(a.path, b.path):
		return nil
	case l.config == other.config && a.host != b.host:
		return nil // a name beside one of its own addresses
	}
	return fmt.Errorf("%w: this process already listens on %s", errInUse, b)
}

// accept gives each connection to the oldest user, which passes on those that
// ask for the path of another.
func (p *port) accept() {
	for {
		raw, err := p.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		next := arrival{err: err}
		if err == nil {
			next.conn = &Conn{Stream: raw.(Stream), raw: raw.(Stream), port: p}
		}
		for {
			l := p.user(func(*Listener) bool { return true })
			if l == nil {
				if raw != nil {
					raw.Close()
				}
				return
			}
			if l.offer(next, nil) {
				break
			}
		}
	}
}

// user returns the oldest user that matches, or nil.
func (p *port) user(matches func(*Listener) bool) *Listener {
	ports.Lock()
	defer ports.Unlock()
	if i := slices.IndexFunc(p.users, matches); i >= 0 {
		return p.users[i]
	}
	return nil
}

// leave ends l's use of its ports, and closes those that have no other user.
func (l *Listener) leave() {
	var unused []*port
	ports.Lock()
	for _, p := range l.ports {
		if p.users = slices.DeleteFunc(p.users, func(user *Listener) bool { return user == l }); len(p.users) == 0 {
			delete(ports.tcp, p.key)
			p.listener.Close()
			unused = append(unused, p)
		}
	}
	ports.Unlock()
	close(l.closed)
	for _, p := range unused {
		p.running.Wait()
	}
}
