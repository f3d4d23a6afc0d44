package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"github.com/coder/websocket"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxFrame is the largest WebSocket frame that NNG accepts.
	maxFrame = 1 << 20
	// keptBuffer is the most memory that an idle stream keeps for the next message.
	keptBuffer = 8 << 10
)

// errCut is the end of the connection below a session. Between messages it is an orderly one.
var errCut = errors.New("the peer hung up inside a WebSocket message")

// newWebSocketStream presents a session as a byte stream, so that the rest of
// spcore need not know about WebSocket.
func newWebSocketStream(session *websocket.Conn, raw Stream, acked, accepted bool, limit int) Stream {
	session.SetReadLimit(-1)
	base := webSocket{Stream: raw, session: session}
	if acked {
		return &chunkStream{webSocket: base}
	}
	s := &messageStream{webSocket: base, limit: int64(limit)}
	if accepted {
		s.whole = keepMessagesWhole(raw)
	}
	return s
}

// webSocket ends a session by closing TCP, with no close frame: after one,
// nanomsg never dials again.
type webSocket struct {
	Stream
	session *websocket.Conn
}

// NetConn returns the connection below the session.
func (w webSocket) NetConn() net.Conn { return w.Stream }

func (w webSocket) Close() error {
	err := abort(w.Stream)
	_ = w.session.CloseNow() // frees its buffers
	return err
}

func (w webSocket) nextMessage() (io.Reader, error) {
	_, r, err := w.session.Reader(context.Background())
	if status := websocket.CloseStatus(err); errors.Is(err, errCut) ||
		status == websocket.StatusNormalClosure || status == websocket.StatusGoingAway {
		return nil, io.EOF
	}
	return r, err
}

// chunkStream carries an acknowledged link, whose frames mark their own ends.
// WebSocket messages are just pieces of the stream.
type chunkStream struct {
	webSocket
	chunk io.Reader
}

func (s *chunkStream) Read(b []byte) (n int, err error) {
	for n == 0 {
		if s.chunk == nil {
			if s.chunk, err = s.nextMessage(); err != nil {
				return 0, err
			}
		}
		if n, err = s.chunk.Read(b); errors.Is(err, io.EOF) {
			s.chunk = nil
		} else if err != nil {
			return 0, err // the bytes that come with an error are still masked
		}
	}
	return n, nil
}

func (s *chunkStream) Write(b []byte) (n int, err error) {
	for n < len(b) {
		chunk := b[n:min(len(b), n+maxFrame)]
		if err := s.session.Write(context.Background(), websocket.MessageBinary, chunk); err != nil {
			return n, err
		}
		n += len(chunk)
	}
	return n, nil
}

// messageStream carries a plain link. It translates between one WebSocket
// message per SP message and [wire.Stream] framing.
type messageStream struct {
	webSocket
	limit int64

	arriving io.Reader // the message that is being gathered, if any
	gathered int64
	in       bytes.Buffer // the length and the data of a received message
	filler   int64        // stands in for all but the first word of an oversize message, which the decoder skips

	out     io.WriteCloser // a message that takes several frames
	outLeft int            // bytes of the current message that Write has yet to see
	whole   *wholeMessages
}

// SetWriteDeadline serves only to interrupt a write.
func (s *messageStream) SetWriteDeadline(t time.Time) error {
	if s.whole != nil && !t.IsZero() && t.Before(time.Now()) {
		return s.whole.interrupt()
	}
	return s.webSocket.SetWriteDeadline(t)
}

func (s *messageStream) Close() error {
	s.whole.finish()
	return s.webSocket.Close()
}

// Read returns no bytes until a message is whole, since only its end tells its
// length. It returns after each piece, so that the caller can watch Gathered.
func (s *messageStream) Read(b []byte) (int, error) {
	if s.in.Len() == 0 && s.filler > 0 {
		n := min(int64(len(b)), s.filler)
		s.filler -= n
		return int(n), nil
	}
	if s.in.Len() == 0 || s.arriving != nil {
		if err := s.gather(); err != nil || s.arriving != nil {
			return 0, err
		}
	}
	n, err := s.in.Read(b)
	if s.in.Len() == 0 && s.in.Cap() > keptBuffer {
		s.in = bytes.Buffer{}
	}
	return n, err
}

// Gathered returns how much has come of a message that is not whole yet.
func (s *messageStream) Gathered() int { return int(min(s.gathered, math.MaxInt)) }

// gather takes in one piece of a message.
func (s *messageStream) gather() (err error) {
	if s.arriving == nil {
		if s.arriving, err = s.nextMessage(); err != nil {
			return err
		}
		s.in.Reset()
		s.in.Write(make([]byte, wire.LengthLen))
	}
	n, err := s.in.ReadFrom(io.LimitReader(s.arriving, keptBuffer))
	s.gathered += n
	if s.gathered > s.limit {
		s.in.Truncate(min(s.in.Len(), wire.LengthLen+wire.WordLen))
	}
	if err != nil || n == keptBuffer && uint64(s.gathered) <= wire.AbsurdLength {
		return err
	}
	binary.BigEndian.PutUint64(s.in.Bytes(), uint64(s.gathered))
	s.filler = s.gathered - int64(s.in.Len()-wire.LengthLen)
	s.arriving, s.gathered = nil, 0
	return nil
}

// Write takes framed messages, cut anywhere but within a length. It counts a
// message's last bytes only when the whole message has reached the socket.
func (s *messageStream) Write(b []byte) (n int, err error) {
	for n < len(b) {
		start := n
		if s.outLeft == 0 {
			if err := s.whole.begin(); err != nil {
				return n, err
			}
			s.outLeft = int(binary.BigEndian.Uint64(b[n:]))
			start += wire.LengthLen
		}
		part := b[start:min(len(b), start+min(s.outLeft, maxFrame))]
		s.outLeft -= len(part)
		err := s.send(part, s.outLeft == 0)
		if err != nil || s.outLeft == 0 {
			s.whole.end()
		}
		if err != nil {
			return min(n+1, start+len(part)-1), err // begun, and not finished
		}
		n = start + len(part)
	}
	return n, nil
}

func (s *messageStream) send(part []byte, last bool) (err error) {
	switch {
	case s.out == nil && last:
		return s.session.Write(context.Background(), websocket.MessageBinary, part)
	case len(part) == 0:
		return nil
	case s.out == nil:
		if s.out, err = s.session.Writer(context.Background(), websocket.MessageBinary); err != nil {
			return err
		}
	}
	if _, err = s.out.Write(part); err != nil || !last {
		return err
	}
	out := s.out
	s.out = nil
	return out.Close()
}
