package transport

import (
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// lastMessageTime is how long Close waits for the kernel to take the rest of a message.
const lastMessageTime = 100 * time.Millisecond

// wholeMessages keeps a WebSocket stream from ending inside a message. After
// that, a nanomsg that had dialed aborts its process on its next connection.
//
// A message begins only when the kernel has room, so a writer waits between
// messages unless one is larger than a third of the buffer. The methods of a
// nil wholeMessages do nothing.
type wholeMessages struct {
	stream Stream
	socket syscall.RawConn

	mu          sync.Mutex
	inMessage   bool
	interrupted bool
	cut         atomic.Bool   // finish gave up
	finished    chan struct{} // set while Close waits
}

func keepMessagesWhole(s Stream) *wholeMessages {
	socket, err := sendq.Below(s)
	if err != nil {
		return nil
	}
	return &wholeMessages{stream: s, socket: socket}
}

// begin comes before the first byte of a message, and end after its last or an error.
func (w *wholeMessages) begin() error {
	if w == nil {
		return nil
	}
	if err := sendq.AwaitRoom(w.socket); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.interrupted {
		return os.ErrDeadlineExceeded
	}
	w.inMessage = true
	return nil
}

func (w *wholeMessages) end() {
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inMessage = false
	if w.finished != nil {
		close(w.finished)
		w.finished = nil
	}
}

// interrupt fails the writing of every message but the one that has begun.
func (w *wholeMessages) interrupt() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.interrupted = true
	if w.inMessage {
		return nil
	}
	return w.stream.SetWriteDeadline(time.Now())
}

// finish is the last chance for a message that has begun.
func (w *wholeMessages) finish() {
	if w == nil {
		return
	}
	finished := make(chan struct{})
	w.mu.Lock()
	inMessage := w.inMessage
	w.interrupted, w.finished = true, finished
	w.mu.Unlock()
	if inMessage {
		sendq.Stretch(w.socket)
		select {
		case <-finished:
		case <-time.After(lastMessageTime):
			w.cut.Store(true)
		}
	}
}

// CutMessage reports whether closing the stream has ended it inside a message
// that a nanomsg peer may not survive.
func (c *Conn) CutMessage() bool {
	s, ok := c.Stream.(*messageStream)
	return ok && s.whole != nil && s.whole.cut.Load()
}
