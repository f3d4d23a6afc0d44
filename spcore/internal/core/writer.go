package core

import (
	"errors"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// MaxUnwritten is how many bytes may wait in one link's outbox before it counts as full.
const MaxUnwritten = 256 << 10

// writer moves a link's outbox to its connection. Either the poller writes, or
// a caller does, which saves waking the poller's thread.
type writer struct {
	// Out is where a role puts what it has to write. It then calls FlushSoon or [Socket.Flush].
	Out outbox.Outbox

	link       *Link
	bufs       [][]byte
	writing    bool // a write is under way, outside the mutex
	blocked    bool // the kernel's buffer is full
	scheduled  bool // the poller will call flush
	marked     bool // see Socket.Mark
	finishing  bool // writing ends when the outbox is empty
	writeEnded bool
}

// Full reports whether the outbox holds as much unwritten as it should.
func (w *writer) Full() bool {
	return w.Out.Unwritten() >= min(MaxUnwritten, w.link.socket.bytesPerLink)
}

// HalfFull reports whether it holds half of that.
func (w *writer) HalfFull() bool {
	return 2*w.Out.Unwritten() >= min(MaxUnwritten, w.link.socket.bytesPerLink)
}

// flush is called by the poller, without the mutex.
func (w *writer) flush() {
	w.link.socket.mu.Lock()
	defer w.link.socket.mu.Unlock()
	w.scheduled, w.blocked = false, false
	w.Write()
}

// QueueFrames has control frames written soon, if the link can still write.
func (w *writer) QueueFrames(frames []byte) {
	if !w.writeEnded {
		w.Out.AddBytes(frames)
		w.FlushSoon()
	}
}

// FlushSoon leaves the next write to the poller, so that more can be added first.
func (w *writer) FlushSoon() {
	if !w.scheduled && !w.blocked && !w.writeEnded {
		w.scheduled = true
		w.link.conn.RequestFlush()
	}
}

// flushNow writes on the caller's goroutine if that cannot block. It may release the mutex.
func (w *writer) flushNow() {
	if w.CanWrite() {
		w.Write()
	} else {
		w.FlushSoon()
	}
}

// CanWrite reports whether a caller may call Write, which then does not block.
func (w *writer) CanWrite() bool {
	return w.link.Placement.Polled && !w.writing && !w.blocked && !w.writeEnded
}

// Write does one write, for which it releases the mutex, and arranges for the next.
func (w *writer) Write() {
	l := w.link
	if w.writing || w.writeEnded || l.err != nil {
		return
	}
	l.role.BeforeWrite()
	var err error
	if w.Out.Unwritten() > 0 {
		var n int
		bufs := w.Out.Pending(w.bufs)
		w.writing = true
		l.socket.mu.Unlock()
		n, err = l.conn.Write(bufs)
		clear(bufs)
		l.socket.mu.Lock()
		w.writing = false
		w.Out.Advance(n)
	}
	switch {
	case w.writeEnded || l.err != nil:
		l.socket.Notify() // detach waits for this write
	case errors.Is(err, poller.ErrWouldBlock):
		w.blocked = true
		l.conn.AwaitWritable()
	case err != nil:
		w.EndWriting()
	default:
		// The poller may have come and gone while we were writing.
		l.role.BeforeWrite()
		if w.Out.Unwritten() > 0 {
			w.FlushSoon()
		} else if w.finishing {
			w.EndWriting()
		}
	}
	l.role.AfterWrite()
	l.FinishIfRetired()
}

// finish ends writing once all that is queued is written.
func (w *writer) finish() {
	w.finishing = true
	w.FlushSoon()
}

// EndWriting half-closes the connection. The peer reads what was written, and then hangs up.
func (w *writer) EndWriting() {
	if !w.writeEnded {
		w.writeEnded = true
		w.link.Leave()
		w.link.conn.CloseWrite()
	}
}

// WriteEnded reports whether nothing more will be written. Outside [Role.AfterWrite]
// a last write may still be under way: see Writing.
func (w *writer) WriteEnded() bool { return w.writeEnded }

// WriteFailed reports whether writing has ended before the link was done with it.
func (w *writer) WriteFailed() bool { return w.writeEnded && !w.finishing }

// Writing reports whether a write is under way, whose bytes must stay in the outbox.
func (w *writer) Writing() bool { return w.writing }

// Unsent returns about how many written bytes the kernel still holds, or 0 if unknown.
func (w *writer) Unsent() int { return w.link.conn.Unsent() }

// EnlargeBuffer has the kernel take more of the outbox, until the result is called.
func (w *writer) EnlargeBuffer() (restore func()) {
	defer w.link.conn.RequestFlush()
	return sendq.Stretch(w.link.conn)
}

// sending reports whether bytes are still on their way to the peer.
func (w *writer) sending() bool { return !w.writeEnded && w.Out.Unwritten() > 0 || w.Unsent() > 0 }

func (w *writer) wrotePlain() bool { return !w.link.Peer.Acknowledged && w.Out.Written() > 0 }

// Unread is Unsent for a plain link, where those bytes already count as delivered, and otherwise 0.
func (w *writer) Unread() int {
	if !w.wrotePlain() {
		return 0
	}
	return w.Unsent()
}
