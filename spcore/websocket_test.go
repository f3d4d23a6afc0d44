package spcore_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"slices"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// The first byte of a WebSocket frame.
const wholeFrame, firstFragment, lastFragment = 0x82, 0x02, 0x80

// clientFrame returns a masked frame with less than 126 bytes of payload.
func clientFrame(kind byte, payload []byte) []byte {
	const key = 0x55
	frame := []byte{kind, 0x80 | byte(len(payload)), key, key, key, key}
	for _, b := range payload {
		frame = append(frame, b^key)
	}
	return frame
}

// dialWebSocket returns a connection on which the test writes frames itself.
func dialWebSocket(t *testing.T, address string, listener wire.Protocol) *net.TCPConn {
	conn := dialRaw(t, address)
	write(t, conn, fmt.Appendf(nil, "GET / HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"+
		"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: %s.sp.nanomsg.org\r\n\r\n", listener))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // the body is conn
	check(t, err)
	is.New(t).Equal(response.StatusCode, http.StatusSwitchingProtocols)
	return conn.(*net.TCPConn)
}

func TestACutWebSocketDeliversOnlyWholeMessages(t *testing.T) {
	const text = "a whole message"
	data := []byte(text)
	head := func(seq uint64) []byte { return wire.Acked.AppendHead(nil, &wire.Message{Seq: seq, Data: data}) }
	for name, c := range map[string]struct {
		listener   wire.Protocol
		whole, cut []byte
	}{
		"plain": {
			wire.Pull, clientFrame(wholeFrame, data),
			slices.Concat(clientFrame(firstFragment, data[:5]), clientFrame(lastFragment, data[5:])),
		},
		"acknowledged": {
			wire.Pull.Acked(),
			clientFrame(wholeFrame, slices.Concat(wire.AppendHello(nil, wire.Hello{MaxMessageSize: 100}), head(1), data)),
			slices.Concat(clientFrame(wholeFrame, head(2)), clientFrame(wholeFrame, slices.Concat(data, head(3)))),
		},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksAuto})
			address, received := listen(t, pull, "ws://127.0.0.1:0"), make(chan string, 2*len(c.cut))
			// An acknowledged link takes back what nobody has received when it ends, so a receiver always waits.
			go func() {
				defer close(received)
				for data, err := pull.RecvTimeout(kit.Timeout); err == nil; data, err = pull.RecvTimeout(kit.Timeout) {
					received <- string(data)
				}
			}()
			for cut := range c.cut {
				conn := dialWebSocket(t, address, c.listener)
				write(t, conn, c.whole)
				is.Equal(<-received, text)
				write(t, conn, c.cut[:cut])
				is.NoErr(conn.CloseWrite())
				expectHangUp(t, conn)
			}
			pull.Drain()
			for data := range received {
				is.Equal(data, text)
			}
		})
	}
}
