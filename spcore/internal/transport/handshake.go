package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Reasons for a failed handshake.
var (
	ErrPlainPeer     = errors.New("the peer speaks only plain SP, and acks are required here; set acks to auto, or enable them on the peer")
	ErrAckedPeer     = errors.New("the peer offers an acknowledged link, and acks are off here")
	ErrWrongProtocol = errors.New("wrong protocol")
	ErrSilent        = errors.New("the peer did not finish the handshake")
	ErrHungUp        = errors.New("the peer closed the connection during the handshake")
)

// dialerFirstTime is how long a listener with only one possible answer waits for the
// dialer's header before it sends its own. Stock dialers write at once, but the
// RFC entitles a dialer to read first.
const dialerFirstTime = 200 * time.Millisecond

func handshakeInterrupted(ctx context.Context, timeout time.Duration) error {
	if err := context.Cause(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return fmt.Errorf("%w within %s", ErrSilent, timeout)
}

func (c *Config) self(acked bool) wire.Protocol {
	if acked {
		return c.Protocol.Acked()
	}
	return c.Protocol
}

// offer is the dialer's half of the header exchange. It always reads the
// answer: NNG 1.5 shuts an ipc endpoint whose header meets a closed socket.
func (c *Config) offer(s Stream, acked bool) error {
	_, writeErr := s.Write(wire.AppendHeader(nil, c.self(acked)))
	var header [wire.HeaderLen]byte
	if _, err := io.ReadFull(s, header[:]); err != nil {
		return hungUp(err)
	}
	peer, err := wire.ParseHeader(header)
	switch {
	case err != nil:
		return err
	case peer == c.self(acked).Peer():
		return writeErr
	}
	return c.mismatch(peer)
}

// answer is the listener's half of the header exchange.
func (c *Config) answer(s Stream, admit Admit) (acked bool, err error) {
	var header [wire.HeaderLen]byte
	answered := false
	if c.Plain != c.Acked {
		_ = s.SetReadDeadline(time.Now().Add(dialerFirstTime))
	}
	n, err := io.ReadFull(s, header[:])
	_ = s.SetReadDeadline(time.Time{})
	if errors.Is(err, os.ErrDeadlineExceeded) {
		if err := admit(false); err != nil {
			return false, err
		}
		answered = true
		if _, err = s.Write(wire.AppendHeader(nil, c.self(c.Acked))); err == nil {
			_, err = io.ReadFull(s, header[n:])
		}
	}
	if err != nil {
		return false, hungUp(err)
	}
	peer, err := wire.ParseHeader(header)
	if err != nil {
		return false, err
	}
	acked = c.Acked && (!c.Plain || peer == c.self(true).Peer())
	if peer != c.self(acked).Peer() {
		err = c.mismatch(peer)
	} else if err = admit(true); err != nil {
		return false, err
	}
	if !answered {
		// An unsuitable peer is answered too, so that it can say what is wrong. A
		// suitable one that has already gone may have left messages to read.
		_, _ = s.Write(wire.AppendHeader(nil, c.self(acked)))
	}
	return acked, err
}

func (c *Config) mismatch(peer wire.Protocol) error {
	want := c.Protocol.Peer()
	switch {
	case peer == want:
		return ErrPlainPeer
	case peer == want.Acked():
		return ErrAckedPeer
	}
	return fmt.Errorf("%w: the peer is a %s socket, and a %s socket talks only to %s", ErrWrongProtocol, peer, c.Protocol, want)
}

func hungUp(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w; it may be at its peer limit, or use another transport", ErrHungUp)
	}
	return err
}

// finish sets conn's framing and, on an acknowledged link, exchanges hellos.
// The dialer's goes first.
func (c *Config) finish(conn *Conn, a Address, acked, dialed bool) (err error) {
	if !acked {
		if a.Network == "unix" {
			conn.Framing = wire.IPC
		}
		return nil
	}
	conn.Framing = wire.Acked
	letBuffersGrow(conn.Stream) // large buffers do no harm here: credit bounds their contents, which are sent again if lost
	if dialed {
		if _, err := conn.Stream.Write(wire.AppendHello(nil, c.Hello)); err != nil {
			return err
		}
	}
	if conn.Hello, err = readHello(conn.Stream); err != nil {
		return hungUp(err)
	}
	if !dialed {
		if _, err := conn.Stream.Write(wire.AppendHello(nil, c.Hello)); err != nil {
			return err
		}
	}
	return c.compress(conn)
}

func readHello(r io.Reader) (wire.Hello, error) {
	var head [wire.PreambleLen]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return wire.Hello{}, err
	}
	preamble, err := wire.ParsePreamble(head[:])
	if err != nil {
		return wire.Hello{}, err
	}
	size := preamble.HeaderLen + preamble.PayloadLen
	if size > wire.MaxHelloLen {
		return wire.Hello{}, fmt.Errorf("%w: hello of %d bytes, limit %d", wire.ErrProtocol, size, wire.MaxHelloLen)
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return wire.Hello{}, err
	}
	return wire.ParseHello(preamble.Frame(body))
}
