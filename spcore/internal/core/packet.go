package core

import (
	"log/slog"
	"math/bits"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// ShareAbove is the size from which an outbox refers to a pooled message and does not copy it.
const ShareAbove = 4 << 10

// Packet is a plain message that a link does not give back if it fails.
type Packet struct {
	Backtrace, Body []byte
	// Owner, if set, holds Body, and lets links share a large one.
	Owner *pool.Buffer
}

// Retained returns p with its body in a pooled buffer, which the caller must release.
func (p Packet) Retained() Packet {
	if p.Owner != nil {
		p.Owner.Retain()
		return p
	}
	p.Owner = pool.Get(len(p.Body))
	p.Body = append(p.Owner.Bytes[:0], p.Body...)
	return p
}

// AddTo frames p into l's outbox.
func (p Packet) AddTo(l *Link) {
	var space [wire.MaxPrefixLen]byte
	prefix := l.Framing.AppendLength(space[:0], len(p.Backtrace)+len(p.Body))
	if p.Owner != nil && len(p.Body) >= ShareAbove {
		l.Out.AddBytes(prefix, p.Backtrace)
		l.Out.AddTail(p.Body, p.Owner.Retain())
	} else {
		l.Out.AddBytes(prefix, p.Backtrace, p.Body)
	}
	l.Counts.Sent++
}

func (p Packet) offer(l *Link) {
	switch s := l.socket; {
	case l.writeEnded:
		l.Counts.Refused++
	case l.Out.Unwritten() >= s.BytesPerLink():
		l.Counts.Refused++
		// Drops can come by the million, so even asking the log costs too much for each.
		if bits.OnesCount64(l.Counts.Refused) == 1 {
			s.log.Warn("message dropped: the peer does not read fast enough", l.Attr(), slog.Uint64("refused", l.Counts.Refused))
		}
	default:
		p.AddTo(l)
		s.Mark(l)
	}
}

// SendTo sends p on l, or drops it if the peer has left its part of MaxQueueBytes
// unread. It may release the mutex.
func (p Packet) SendTo(l *Link) {
	p.offer(l)
	l.socket.FlushMarked()
}

// Broadcast is SendTo for every link of s. However many they are, it copies a large body once at most.
func (p Packet) Broadcast(s *Socket) {
	if len(p.Body) >= ShareAbove {
		p = p.Retained()
		defer p.Owner.Release()
	}
	for _, l := range s.links {
		if !l.retiring {
			p.offer(l)
		}
	}
	s.FlushMarked()
}
