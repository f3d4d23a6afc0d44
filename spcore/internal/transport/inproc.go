package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"syscall"
	"time"
)

// inprocListeners maps a name to its *inprocListener.
var inprocListeners sync.Map

var errNoInprocListener = errors.New("nothing in this process listens on that name")

type inprocListener struct {
	name    string
	pending chan Stream
	closed  chan struct{}
}

func listenInproc(name string) (net.Listener, error) {
	l := &inprocListener{name: name, pending: make(chan Stream), closed: make(chan struct{})}
	if _, taken := inprocListeners.LoadOrStore(name, l); taken {
		return nil, syscall.EADDRINUSE
	}
	return l, nil
}

func dialInproc(ctx context.Context, name string) (Stream, error) {
	found, ok := inprocListeners.Load(name)
	if !ok {
		return nil, errNoInprocListener
	}
	l := found.(*inprocListener)
	nearIn, farOut := net.Pipe()
	farIn, nearOut := net.Pipe()
	select {
	case l.pending <- duplex{farIn, farOut}:
		return duplex{nearIn, nearOut}, nil
	case <-l.closed:
		return nil, errNoInprocListener
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *inprocListener) Accept() (net.Conn, error) {
	select {
	case s := <-l.pending:
		return s, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *inprocListener) Close() error {
	if inprocListeners.CompareAndDelete(l.name, l) {
		close(l.closed)
	}
	return nil
}

func (l *inprocListener) Addr() net.Addr { return &net.UnixAddr{Net: inprocNetwork, Name: l.name} }

// duplex is a pipe for each direction, so that one can close alone.
type duplex struct {
	net.Conn // the incoming pipe
	out      net.Conn
}

func (d duplex) Write(b []byte) (int, error)        { return d.out.Write(b) }
func (d duplex) SetWriteDeadline(t time.Time) error { return d.out.SetWriteDeadline(t) }
func (d duplex) CloseWrite() error                  { return d.out.Close() }
func (d duplex) Close() error                       { return errors.Join(d.Conn.Close(), d.out.Close()) }

func (d duplex) SetDeadline(t time.Time) error {
	return errors.Join(d.Conn.SetDeadline(t), d.out.SetDeadline(t))
}
