package transport

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strings"

	"github.com/coder/websocket"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	subprotocolSuffix = ".sp.nanomsg.org"
	subprotocolHeader = "Sec-WebSocket-Protocol"

	// A dialer that takes either kind of link sends this header, and a listener
	// that agrees sends it back. Stock peers ignore it.
	linkHeader = "SP-Link"
	linkAcked  = "acknowledged"

	// maxHTTPHead bounds the request and the response of an upgrade.
	maxHTTPHead = 16 << 10
)

// ErrUpgrade reports an HTTP exchange that did not lead to a WebSocket.
var ErrUpgrade = errors.New("WebSocket upgrade refused")

// subprotocol names the listener's protocol.
func subprotocol(listener wire.Protocol) string { return listener.String() + subprotocolSuffix }

// upgradeDialed is the dialer's half of the WebSocket handshake.
func (c *Config) upgradeDialed(ctx context.Context, conn *Conn, a Address) (acked bool, err error) {
	// Where acks are required, a subprotocol of our own has a stock listener
	// refuse before it can send a message.
	offered := subprotocol(c.self(!c.Plain).Peer())
	options := &websocket.DialOptions{
		HTTPClient: &http.Client{
			Transport:     newUpgrader(conn.Stream),
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		HTTPHeader:   http.Header{},
		Subprotocols: []string{offered},
	}
	if c.Acked {
		options.HTTPHeader.Set(linkHeader, linkAcked)
	}
	host, _, _ := strings.Cut(a.host, "%") // a zone means nothing to the peer
	a.host = host
	target := "ws://" + a.target() + a.path
	if a.query != "" {
		target += "?" + a.query
	}
	session, response, err := websocket.Dial(ctx, target, options) //nolint:bodyclose // the body is conn.Stream
	switch upgrader := options.HTTPClient.Transport.(*upgrader); {
	case upgrader.err != nil:
		return false, hungUp(upgrader.err) // err would quote the URL with its query
	case response != nil && response.StatusCode != http.StatusSwitchingProtocols:
		return false, fmt.Errorf("%w with HTTP status %d; check the path, the acks settings, and that the peer serves %s",
			ErrUpgrade, response.StatusCode, offered)
	case response == nil:
		return false, fmt.Errorf("%w: the address or the peer's redirect is not a valid URL", ErrUpgrade)
	case err != nil:
		return false, fmt.Errorf("%w: %w", ErrUpgrade, err)
	}
	acked = c.Acked && response.Header.Get(linkHeader) == linkAcked
	conn.Stream = newWebSocketStream(session, conn.Stream, acked, false, c.Hello.MaxMessageSize)
	if !acked && !c.Plain {
		conn.Stream.Close()
		return false, ErrPlainPeer
	}
	return acked, nil
}

// upgradeAccepted is the listener's half of the WebSocket handshake, once the request is read.
func (c *Config) upgradeAccepted(conn *Conn, a Address, admit Admit) (acked bool, err error) {
	u, request := conn.upgrade, conn.request
	offered := offeredSubprotocols(request)
	plainName, ackedName := subprotocol(c.Protocol), subprotocol(c.Protocol.Acked())
	acked = c.Acked && (offered[ackedName] || request.Header.Get(linkHeader) == linkAcked)

	status := http.StatusBadRequest
	switch {
	case !samePath(request.URL.EscapedPath(), a.path):
		status, err = http.StatusNotFound, fmt.Errorf("%w: the peer asked for the path %+.64q", ErrUpgrade, request.URL.Path)
	case !c.Origins.allow(request):
		status, err = http.StatusForbidden, fmt.Errorf("%w: its origin is %+.128q", ErrOrigin, request.Header.Get("Origin"))
	case !offered[plainName] && (!offered[ackedName] || !c.Acked):
		err = fmt.Errorf("%w: the peer offered the subprotocol %+.64q, and this listener serves %s",
			ErrWrongProtocol, request.Header.Get(subprotocolHeader), plainName)
	case !acked && !c.Plain:
		err = ErrPlainPeer
	default:
		status, err = http.StatusServiceUnavailable, admit(true)
	}
	if err != nil {
		// nanomsg never redials after an HTTP error, so a full listener just hangs up.
		if status != http.StatusServiceUnavailable {
			u.WriteHeader(status)
		}
		return false, err
	}
	options := &websocket.AcceptOptions{Subprotocols: []string{plainName}, InsecureSkipVerify: true} // the origin is checked above
	if acked {
		u.header.Set(linkHeader, linkAcked)
		options.Subprotocols = []string{ackedName, plainName}
	}
	session, err := websocket.Accept(u, request, options)
	if err != nil {
		return false, fmt.Errorf("%w: %w", ErrUpgrade, err)
	}
	conn.Stream = newWebSocketStream(session, conn.Stream, acked, true, c.Hello.MaxMessageSize)
	return acked, nil
}

func samePath(a, b string) bool { return strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/") }

func offeredSubprotocols(r *http.Request) map[string]bool {
	offered := make(map[string]bool)
	for _, list := range r.Header.Values(subprotocolHeader) {
		for name := range strings.SplitSeq(list, ",") {
			offered[strings.ToLower(strings.TrimSpace(name))] = true
		}
	}
	return offered
}

// upgrader carries one HTTP exchange over a connection that we made ourselves,
// so that WebSocket shares the other transports' dialing, TLS and limits. It is
// the dialer's http.RoundTripper and the listener's http.ResponseWriter.
type upgrader struct {
	Stream
	limit  io.LimitedReader
	reader *bufio.Reader
	header http.Header
	err    error // of the round trip
}

func newUpgrader(s Stream) *upgrader {
	u := &upgrader{Stream: s, limit: io.LimitedReader{R: s, N: maxHTTPHead}, header: http.Header{}}
	u.reader = bufio.NewReader(&u.limit)
	return u
}

// Read continues behind the HTTP head. It ends with errCut, because the WebSocket
// library takes io.EOF for the end of a message, also in the middle of one.
func (u *upgrader) Read(b []byte) (int, error) {
	u.limit.N = math.MaxInt64
	n, err := u.reader.Read(b)
	if errors.Is(err, io.EOF) {
		err = errCut
	}
	return n, err
}

func (u *upgrader) RoundTrip(request *http.Request) (*http.Response, error) {
	if u.err = request.Write(u.Stream); u.err != nil {
		return nil, u.err
	}
	if _, u.err = u.reader.Peek(1); u.err != nil {
		return nil, u.err
	}
	response, err := http.ReadResponse(u.reader, request)
	if err != nil {
		u.err = fmt.Errorf("%w: the answer is not valid HTTP; check that the peer serves WebSocket for this protocol", ErrUpgrade)
		return nil, u.err
	}
	response.Body = http.NoBody
	if response.StatusCode == http.StatusSwitchingProtocols {
		response.Body = u
	}
	return response, nil
}

func (u *upgrader) readRequest() (*http.Request, error) {
	const emptyTarget = "GET  " // what NNG 1.5 sends for a URL with no path
	start, err := u.reader.Peek(len(emptyTarget))
	if err != nil {
		return nil, hungUp(err)
	}
	if !bytes.HasPrefix(start, []byte("GET ")) {
		u.WriteHeader(http.StatusBadRequest)
		return nil, fmt.Errorf("%w: the peer opened with %+q, not with an HTTP GET; use the same scheme on both sides", ErrUpgrade, start)
	}
	if string(start) == emptyTarget {
		_, _ = u.reader.Discard(len(emptyTarget))
		u.reader = bufio.NewReader(io.MultiReader(strings.NewReader("GET / "), u.reader))
	}
	request, err := http.ReadRequest(u.reader)
	if err != nil {
		// The parser's error would quote the request, which may hold a secret.
		u.WriteHeader(http.StatusBadRequest)
		return nil, fmt.Errorf("%w: the request is not valid HTTP of at most %d bytes", ErrUpgrade, maxHTTPHead)
	}
	return request, nil
}

func (u *upgrader) Header() http.Header { return u.header }

func (u *upgrader) WriteHeader(status int) {
	if status != http.StatusSwitchingProtocols {
		u.header.Set("Connection", "close")
	}
	head := bytes.NewBufferString(fmt.Sprintf("HTTP/1.1 %d %s\r\n", status, http.StatusText(status)))
	_ = u.header.Write(head)
	head.WriteString("\r\n")
	_, _ = head.WriteTo(u.Stream) // a broken stream shows in the next read
}

func (u *upgrader) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return u, bufio.NewReadWriter(bufio.NewReader(u), bufio.NewWriter(u.Stream)), nil
}
