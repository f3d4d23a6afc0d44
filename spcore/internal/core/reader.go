package core

import (
	"log/slog"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// reader decodes what a link's poller reads, and passes it to the link's role.
type reader struct {
	link    *Link
	decoder *wire.Decoder // belongs to whoever reads, and is used without the mutex
	paused  bool
	heard   bool      // bytes have come since the last heartbeat
	begun   time.Time // when the first part of an unfinished message came, if the link has TimeReads
}

// An OversizeTaker is a role to which a message means something even if it is too large to receive.
type OversizeTaker interface {
	// TakeOversize gets the start of such a message, once all of it has arrived.
	TakeOversize(start []byte, size uint64)
}

// ReadSpace implements poller.Handler. It is called without the mutex.
func (r *reader) ReadSpace(mayBlock bool) []byte {
	l, s := r.link, r.link.socket
	s.mu.Lock()
	most, granted := s.reservations.request(l)
	paused := l.err != nil || !granted || !l.role.WantsInput()
	r.paused = paused
	s.mu.Unlock()
	if paused {
		return nil
	}
	r.decoder.Limit(most)
	return r.decoder.Space(mayBlock)
}

// ReadDone implements poller.Handler. It is called without the mutex.
func (r *reader) ReadDone(n int, readErr error) bool {
	l, s := r.link, r.link.socket
	r.decoder.Filled(n)
	for {
		item, err := r.decoder.Next()
		s.mu.Lock()
		r.heard = r.heard || n > 0
		switch item.Kind {
		case wire.NeedMore:
			if err == nil {
				err = readErr
			}
		case wire.Oversize:
			r.noteOversize(item.Size)
		case wire.Skipped:
			r.passOversize(item.Start, item.Size)
		default:
			err = l.role.Received(item)
		}
		l.FinishIfRetired()
		if err != nil {
			l.End(err)
		}
		if err == nil && item.Kind == wire.NeedMore {
			r.noteBegun()
			most, _ := s.reservations.request(l)
			s.mu.Unlock()
			r.decoder.Limit(most) // now, since the peer may never send more
			return true
		}
		s.reservations.cancel(l)
		if item.Kind != wire.Oversize {
			r.begun = time.Time{}
		}
		s.mu.Unlock()
		if err != nil {
			return false
		}
	}
}

func (r *reader) noteBegun() {
	if arrived, _ := r.decoder.Unfinished(); r.link.TimeReads && r.begun.IsZero() && arrived+r.link.conn.Gathered() > 0 {
		r.begun = time.Now()
	}
}

// noteOversize counts and logs a message that is too large to receive, unless the role will take it.
func (r *reader) noteOversize(size uint64) {
	l := r.link
	if _, ok := l.role.(OversizeTaker); !ok {
		l.Counts.Refused++
		l.socket.log.Warn("message too large, skipped; raise maxMessageSize to receive it",
			slog.Uint64("size", size), slog.Int("limit", l.socket.cfg.MaxMessageSize), l.Attr())
	}
}

func (r *reader) passOversize(start []byte, size uint64) {
	if taker, ok := r.link.role.(OversizeTaker); ok {
		taker.TakeOversize(start, size)
	}
}
