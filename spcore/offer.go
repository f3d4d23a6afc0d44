package spcore

import (
	"log/slog"
	"math/bits"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// parcel is a plain message that its links need not give back if they fail.
type parcel struct {
	backtrace, body []byte
	// owner, if set, holds body, and lets links share a large one.
	owner *pool.Buffer
}

// kept returns p with its body in a pooled buffer, to which the caller has a reference.
func (p parcel) kept() parcel {
	if p.owner != nil {
		p.owner.Retain()
		return p
	}
	p.owner = pool.Get(len(p.body))
	p.body = append(p.owner.Bytes[:0], p.body...)
	return p
}

// enqueue frames p into the link's outbox.
func (l *link) enqueue(p parcel) {
	var space [wire.MaxPrefixLen]byte
	prefix := l.framing.AppendLength(space[:0], len(p.backtrace)+len(p.body))
	if p.owner != nil && len(p.body) >= shareAbove {
		l.out.AddBytes(prefix, p.backtrace)
		l.out.AddTail(p.body, p.owner.Retain())
	} else {
		l.out.AddBytes(prefix, p.backtrace, p.body)
	}
	l.counts.Sent++
}

// offer queues p for flushOffered to write. It is best effort: a peer that has
// left its share of memory unread goes without.
func (l *link) offer(p parcel) {
	switch {
	case l.writeEnded:
		l.counts.Refused++
	case l.out.Unwritten() >= l.socket.share():
		// Drops can come by the million, so even asking the log is too dear for each.
		if l.counts.Refused++; bits.OnesCount64(l.counts.Refused) == 1 {
			l.socket.log.warn("message dropped: the peer does not read fast enough", peerAttr(l.peer.Address), slog.Uint64("refused", l.counts.Refused))
		}
	default:
		l.enqueue(p)
		l.socket.touch(l)
	}
}

// offerAll offers p to every link. However many they are, it copies a large body once at most.
func (s *socket) offerAll(p parcel) {
	if len(p.body) >= shareAbove {
		p = p.kept()
		defer p.owner.Release()
	}
	for _, l := range s.links {
		if !l.retiring {
			l.offer(p)
		}
	}
}

// flushOffered is flushTouched that does not let a quick sender outrun the
// worker, which would cost messages. It may release the mutex.
func (s *socket) flushOffered() {
	for s.touched.Len() > 0 {
		l := s.touched.PopFront()
		l.touched = false
		if 2*l.out.Unwritten() >= min(maxUnwritten, s.share()) {
			l.flushNow()
		} else {
			s.pace.flush(l)
		}
	}
}

// parcelOf returns m's body, which links may share if m is pooled.
func parcelOf(m *Message) parcel { return parcel{body: m.Data, owner: m.buffer} }
