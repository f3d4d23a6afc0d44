package outbox

import (
	"bytes"
	"slices"
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	minSegment = 256
	maxSegment = 64 << 10
	growth     = 3
)

// segment is a stretch of the stream: frames copied end to end, then at most
// one payload that was not copied.
type segment struct {
	next   *segment
	offset uint64

	owner     *pool.Buffer
	bytes     []byte
	tailOwner *pool.Buffer
	tail      []byte

	entries []entry
	settled int // entries before this index are settled
	// headers keeps what a plain link does not send, for the link that may take over.
	headers []byte
}

// entry locates a message in its segment.
type entry struct {
	Memo
	start               uint32
	dataAt, dataLen     uint32
	headerAt, headerLen uint32
	cuts, dialect       uint8
	redelivered         bool
}

var segments = sync.Pool{New: func() any { return new(segment) }}

func newSegment(offset uint64, size int) *segment {
	s := segments.Get().(*segment)
	s.offset, s.owner = offset, pool.Get(size)
	s.bytes = s.owner.Bytes[:0]
	return s
}

// free recycles s and returns its successor.
func (s *segment) free() *segment {
	next := s.next
	s.owner.Release()
	s.tailOwner.Release()
	if cap(s.headers) > maxSegment {
		s.headers = nil
	}
	*s = segment{entries: s.entries[:0], headers: s.headers[:0]}
	segments.Put(s)
	return next
}

func (s *segment) spare() int { return cap(s.bytes) - len(s.bytes) }

func (s *segment) end() uint64 { return s.offset + uint64(len(s.bytes)+len(s.tail)) }

func (s *segment) progress(e entry, written uint64) Progress {
	switch {
	case written >= s.offset+uint64(e.dataAt+e.dataLen):
		return Written
	case written > s.offset+uint64(e.start):
		return PartlyWritten
	}
	return Unwritten
}

// message returns e's message in memory that the outbox will not use again. So
// many of the segment's bytes are leaving with it, its own included.
func (s *segment) message(e entry, framing wire.Framing, leaving int) Message {
	m := Message{Memo: e.Memo, Cuts: e.cuts, Dialect: e.dialect}
	m.Redelivered = e.redelivered
	if framing == wire.Acked {
		m.Header = s.bytes[e.dataAt-e.headerLen : e.dataAt]
	} else {
		m.Header = s.headers[e.headerAt:][:e.headerLen]
	}
	m.Header = bytes.Clone(m.Header)
	if int(e.dataAt+e.dataLen) <= len(s.bytes) {
		m.Data = detach(s.bytes[e.dataAt:][:e.dataLen], s.owner, leaving)
	} else {
		m.Data = detach(s.tail, s.tailOwner, len(s.tail))
	}
	return m
}

// detach returns data, which is in owner, for the caller to keep. If most of owner
// is leaving, it never returns to the pool: copies of all that a failed link held
// would double the sender's memory.
func detach(data []byte, owner *pool.Buffer, leaving int) []byte {
	if owner == nil || 2*leaving < len(owner.Bytes) {
		return bytes.Clone(data)
	}
	owner.Retain()
	return slices.Clip(data)
}
