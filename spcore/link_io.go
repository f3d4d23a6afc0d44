package spcore

import (
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// ReadSpace implements poller.Handler.
func (l *link) ReadSpace(mayBlock bool) []byte {
	l.socket.mu.Lock()
	most, hasRoom := l.claimRoom()
	paused := l.err != nil || !hasRoom || !l.role.wantsInput()
	l.paused = paused
	l.socket.mu.Unlock()
	if paused {
		return nil
	}
	l.decoder.Limit(most)
	return l.decoder.Space(mayBlock)
}

// ReadDone implements poller.Handler.
func (l *link) ReadDone(n int, readErr error) bool {
	l.decoder.Filled(n)
	for {
		item, err := l.decoder.Next()
		l.socket.mu.Lock()
		l.heard = l.heard || n > 0
		switch item.Kind {
		case wire.NeedMore:
			if err == nil {
				err = readErr
			}
		case wire.Oversize:
			l.noteOversize(item.Size)
		case wire.Skipped:
			l.passOversize(item.Start, item.Size)
		default:
			err = l.role.received(item)
		}
		if err != nil {
			l.end(err)
		}
		if err == nil && item.Kind == wire.NeedMore {
			l.noteBegun()
			most, _ := l.claimRoom()
			l.socket.mu.Unlock()
			l.decoder.Limit(most) // now, since the peer may never send more
			return true
		}
		l.dropClaim()
		if item.Kind != wire.Oversize {
			l.begun = time.Time{}
		}
		l.socket.mu.Unlock()
		if err != nil {
			return false
		}
	}
}

func (l *link) noteBegun() {
	if arrived, _ := l.decoder.Unfinished(); l.timed && l.begun.IsZero() && arrived+l.conn.Gathered() > 0 {
		l.begun = time.Now()
	}
}

// resume restarts reading if it has paused.
func (l *link) resume() {
	if l.paused {
		l.paused = false
		l.conn.ResumeRead()
	}
}

// Flush implements poller.Handler.
func (l *link) Flush() {
	l.socket.mu.Lock()
	defer l.socket.mu.Unlock()
	l.scheduled, l.blocked = false, false
	l.write()
}

// queue has control frames written soon, if the link can still write.
func (l *link) queue(frames []byte) {
	if !l.writeEnded {
		l.out.AddBytes(frames)
		l.flushSoon()
	}
}

func (l *link) signal(kind wire.EventKind) { l.queue(wire.AppendSignal(nil, kind)) }

// flushSoon leaves the next write to the worker, so that more can gather first.
func (l *link) flushSoon() {
	if !l.scheduled && !l.blocked && !l.writeEnded {
		l.scheduled = true
		l.conn.RequestFlush()
	}
}

// flushNow writes on the caller's goroutine if that cannot block, which saves
// waking a worker. It may release the mutex.
func (l *link) flushNow() {
	if l.canWriteNow() {
		l.write()
	} else {
		l.flushSoon()
	}
}

func (l *link) canWriteNow() bool {
	return l.placement.Polled && !l.writing && !l.blocked && !l.writeEnded
}

// write does one write, for which it releases the mutex, and arranges for the next.
func (l *link) write() {
	if l.writing || l.writeEnded || l.err != nil {
		return
	}
	l.role.beforeWrite()
	var err error
	if l.out.Unwritten() > 0 {
		var n int
		bufs := l.out.Pending(l.bufs)
		l.writing = true
		l.socket.mu.Unlock()
		n, err = l.conn.Write(bufs)
		clear(bufs)
		l.socket.mu.Lock()
		l.writing = false
		l.out.Advance(n)
	}
	switch {
	case l.writeEnded || l.err != nil:
		l.socket.changed.wakeAll() // detach waits for this write
	case errors.Is(err, poller.ErrWouldBlock):
		l.blocked = true
		l.conn.AwaitWritable()
	case err != nil:
		l.endWriting()
	default:
		// The worker may have come and gone while we were writing.
		if l.role.beforeWrite(); l.out.Unwritten() > 0 {
			l.flushSoon()
		} else if l.finishing {
			l.endWriting()
		}
	}
	l.role.afterWrite()
}

// finish ends writing once all that is queued is written.
func (l *link) finish() {
	l.finishing = true
	l.flushSoon()
}

// endWriting half-closes the connection. The peer reads what was written, and then hangs up.
func (l *link) endWriting() {
	if !l.writeEnded {
		l.writeEnded = true
		l.leave()
		l.conn.CloseWrite()
	}
}

// sending reports whether bytes are still on their way to the peer.
func (l *link) sending() bool {
	return !l.writeEnded && l.out.Unwritten() > 0 || l.conn.Unsent() > 0
}
