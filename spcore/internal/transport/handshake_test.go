package transport

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// scripted is a peer that sends fixed bytes and ignores ours.
type scripted struct {
	net.Conn
	in io.Reader
}

func (s scripted) Read(b []byte) (int, error)    { return s.in.Read(b) }
func (scripted) Write(b []byte) (int, error)     { return len(b), nil }
func (scripted) SetReadDeadline(time.Time) error { return nil }
func (scripted) CloseWrite() error               { return nil }
func (scripted) Close() error                    { return nil }

const upgradeRequest = "GET  HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
	"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: pull.sp.nanomsg.org\r\n\r\n"

// FuzzHandshake has a listener meet arbitrary bytes. It may accept only a PUSH peer.
func FuzzHandshake(f *testing.F) {
	f.Add(wire.AppendHeader(nil, wire.Push), false)
	f.Add(wire.AppendHello(wire.AppendHeader(nil, wire.AckedPush), wire.Hello{MaxMessageSize: 9}), false)
	f.Add([]byte(upgradeRequest+"\x82\x82\x00\x00\x00\x00hi"), true)
	f.Add([]byte(upgradeRequest), false)
	f.Fuzz(func(t *testing.T, input []byte, webSocket bool) {
		config := &Config{Protocol: wire.Pull, Plain: true, Acked: true, HandshakeTimeout: time.Minute, Hello: wire.Hello{MaxMessageSize: 16}}
		l := &Listener{config: config, address: Address{Network: "tcp", WebSocket: webSocket, path: "/"}}
		stream := scripted{in: bytes.NewReader(input)}
		conn := &Conn{Stream: stream, raw: stream, port: new(port)}
		if l.Handshake(t.Context(), conn, func(bool) error { return nil }) != nil {
			return
		}
		defer conn.Stream.Close()
		_, _ = io.Copy(io.Discard, conn.Stream)
		if webSocket && !bytes.Contains(bytes.ToLower(input), []byte(subprotocolSuffix)) ||
			!webSocket && !bytes.HasPrefix(input, wire.AppendHeader(nil, config.self(conn.Framing == wire.Acked).Peer())) {
			t.Errorf("accepted %q", input)
		}
	})
}
