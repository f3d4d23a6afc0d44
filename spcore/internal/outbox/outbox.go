// Package outbox holds what one link has to write, already framed, and keeps
// each message until it is settled so that another link can take it over.
package outbox

import (
	"iter"
	"math"
	"unsafe"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Message is a message with what its sender needs to remember of it.
type Message struct {
	wire.Message
	Memo
	// Cuts counts the links that ended in the middle of the message.
	Cuts uint8
	// Dialect is the version of the application's format that it is in.
	Dialect uint8
}

// Memo is what a sender needs to settle a message.
type Memo struct {
	route.Ticket
	// Tag is the application's name for the message.
	Tag uint64
}

// Routed returns m as a router takes it.
func (m *Message) Routed() route.Message[Message] {
	return route.Message[Message]{Ticket: m.Ticket, Size: m.Size(), Item: *m}
}

// Progress is how much of a message has been written.
type Progress uint8

// The stages of a write.
const (
	Unwritten Progress = iota
	PartlyWritten
	Written
)

// Outbox is a byte stream under construction. Offsets count from the start of
// the link. It is not safe for concurrent use, but the slices from Pending stay
// valid and unchanged until Advance passes them, so a write needs no lock.
type Outbox struct {
	framing wire.Framing

	first, last *segment
	writing     *segment // holds the first unwritten byte; nil if there is none

	queued, written uint64 // offsets
	added           uint64 // messages ever added, and so the last sequence number
	held, heldBytes int    // messages that are not settled
	spare           int    // the room that was left unused in segments before the last
}

// New returns an empty outbox.
func New(framing wire.Framing) Outbox { return Outbox{framing: framing} }

// Unwritten returns the number of bytes that wait for a write.
func (o *Outbox) Unwritten() int { return int(o.queued - o.written) }

// Written returns the number of bytes ever written.
func (o *Outbox) Written() uint64 { return o.written }

// Held returns the number of messages that are not settled.
func (o *Outbox) Held() int { return o.held }

// HeldBytes returns the size of the messages that are not settled.
func (o *Outbox) HeldBytes() int { return o.heldBytes }

// Overhead returns about the memory that the held messages take besides HeldBytes.
func (o *Outbox) Overhead() int {
	return o.held*(int(unsafe.Sizeof(entry{}))+wire.MaxPrefixLen+wire.StampLen) + o.spare
}

// Add queues a copy of m and sets m.Seq.
func (o *Outbox) Add(m *Message) {
	s := o.addHead(m, len(m.Data))
	s.bytes = append(s.bytes, m.Data...)
}

// AddShared queues m without copying m.Data, and takes over a reference to
// owner, the buffer that holds it. With a nil owner m.Data is only borrowed:
// call Unborrow before it changes.
func (o *Outbox) AddShared(m *Message, owner *pool.Buffer) {
	s := o.addHead(m, 0)
	s.tail, s.tailOwner = m.Data, owner
}

// Unborrow copies borrowed data that is still needed. No write may be under way.
func (o *Outbox) Unborrow() {
	for s := o.first; s != nil; s = s.next {
		if s.tail != nil && s.tailOwner == nil {
			s.tailOwner = pool.Get(len(s.tail))
			s.tail = append(s.tailOwner.Bytes[:0], s.tail...)
		}
	}
}

// AddBytes queues parts as they are. Nothing of them is held once it is written.
func (o *Outbox) AddBytes(parts ...[]byte) {
	for _, p := range parts {
		if len(p) > 0 {
			s := o.reserve(len(p), true)
			s.bytes = append(s.bytes, p...)
			o.queued += uint64(len(p))
		}
	}
}

// addHead queues what precedes m.Data in a segment with room for extra more bytes.
func (o *Outbox) addHead(m *Message, extra int) *segment {
	o.added++
	m.Seq = o.added
	size := wire.MaxPrefixLen + extra
	if o.framing == wire.Acked {
		size += m.Stamp.MaxLen() + len(m.Header)
	}
	s := o.reserve(size, extra == len(m.Data))
	start := len(s.bytes)
	s.bytes = o.framing.AppendHead(s.bytes, &m.Message)
	// Filled in place: a copy of fields that were just stored stalls the processor.
	s.entries = append(s.entries, entry{})
	e := &s.entries[len(s.entries)-1]
	e.Memo, e.cuts, e.dialect, e.redelivered = m.Memo, m.Cuts, m.Dialect, m.Redelivered
	e.start, e.dataAt, e.dataLen, e.headerLen = uint32(start), uint32(len(s.bytes)), uint32(len(m.Data)), uint32(len(m.Header))
	if o.framing != wire.Acked && len(m.Header) > 0 {
		e.headerAt = uint32(len(s.headers))
		s.headers = append(s.headers, m.Header...)
	}
	o.queued += uint64(len(s.bytes) - start + len(m.Data))
	o.held++
	o.heldBytes += m.Size()
	return s
}

// reserve returns the last segment, with room for size more bytes. If more is
// likely to follow, a new segment is sized by how busy the link is.
func (o *Outbox) reserve(size int, mayGrow bool) *segment {
	s := o.last
	if s == nil || s.tail != nil || cap(s.bytes)-len(s.bytes) < size {
		// After a tail, the next one is likely to cut this segment short too.
		if mayGrow && (s == nil || s.tail == nil) {
			// Messages that are all of one size then leave little of it unused.
			size *= max(min(minSegment+growth*max(o.Unwritten(), o.heldBytes), maxSegment)/size, 1)
		}
		s = newSegment(o.queued, size)
		if o.last == nil {
			o.first = s
		} else {
			o.last.next = s
			o.spare += o.last.spare()
		}
		o.last = s
	}
	if o.writing == nil {
		o.writing = s
	}
	return s
}

// Pending appends the unwritten bytes to bufs, as far as its capacity goes.
func (o *Outbox) Pending(bufs [][]byte) [][]byte {
	for s := o.writing; s != nil && len(bufs)+2 <= cap(bufs); s = s.next {
		done := int(max(o.written, s.offset) - s.offset)
		if done < len(s.bytes) {
			bufs = append(bufs, s.bytes[done:])
		}
		if len(s.tail) > 0 {
			bufs = append(bufs, s.tail[max(done-len(s.bytes), 0):])
		}
	}
	return bufs
}

// Advance records that n more bytes were written.
func (o *Outbox) Advance(n int) {
	o.written += uint64(n)
	for o.writing != nil && o.writing.end() <= o.written {
		o.writing = o.writing.next
	}
	o.trim()
}

// Settle lets go of the n oldest held messages, and passes the memo and the size of each to done.
func (o *Outbox) Settle(n int, done func(memo *Memo, size int)) {
	o.held -= n
	for s := o.first; n > 0; s = s.next {
		entries := s.entries[s.settled:]
		entries = entries[:min(n, len(entries))]
		for i := range entries {
			size := int(entries[i].headerLen + entries[i].dataLen)
			o.heldBytes -= size
			done(&entries[i].Memo, size)
		}
		s.settled += len(entries)
		n -= len(entries)
	}
	o.trim()
}

// Evict lets go of the oldest held message, and returns it. There must be one.
func (o *Outbox) Evict() Message {
	s := o.oldest()
	e := s.entries[s.settled]
	m := s.message(e, o.framing, int(e.dataLen))
	o.Settle(1, func(*Memo, int) {})
	return m
}

// HeldWritten returns how many of the held messages are written to their last byte.
func (o *Outbox) HeldWritten() int {
	n := 0
	for s := o.first; s != nil; s = s.next {
		if s != o.writing {
			n += len(s.entries) - s.settled
			continue
		}
		for _, e := range s.entries[s.settled:] {
			if s.progress(e, o.written) != Written {
				break
			}
			n++
		}
		break
	}
	return n
}

// Reclaim lets go of all held messages but the keep oldest, and yields them
// in order. Their frames stay queued, because the stream must stay whole.
func (o *Outbox) Reclaim(keep int) iter.Seq2[Message, Progress] {
	return func(yield func(Message, Progress) bool) {
		more := true
		for s := o.first; s != nil; s = s.next {
			kept := min(keep, len(s.entries)-s.settled)
			keep -= kept
			leaving := s.entries[s.settled+kept:]
			for _, e := range leaving {
				m := s.message(e, o.framing, len(s.bytes)-int(leaving[0].start))
				o.held--
				o.heldBytes -= m.Size()
				more = more && yield(m, s.progress(e, o.written))
			}
			s.entries = s.entries[:s.settled+kept]
		}
		o.trim()
	}
}

// Drop discards everything. No write may be under way.
func (o *Outbox) Drop() {
	for o.first != nil {
		o.first = o.first.free()
	}
	*o = Outbox{framing: o.framing, queued: o.written, written: o.written, added: o.added}
}

// trim frees the segments that are both written and settled.
func (o *Outbox) trim() {
	for s := o.first; s != nil && s != o.writing && s.settled == len(s.entries); s = o.first {
		if s != o.last {
			o.spare -= s.spare()
		}
		o.first = s.free()
	}
	if o.first == nil {
		o.last = nil
	}
}

// Oldest returns the memo of the oldest held message, or the zero Memo.
func (o *Outbox) Oldest() Memo {
	if s := o.oldest(); s != nil {
		return s.entries[s.settled].Memo
	}
	return Memo{}
}

// Earliest returns the lowest Order of a held message, or math.MaxUint64.
func (o *Outbox) Earliest() uint64 {
	earliest := uint64(math.MaxUint64)
	for s := o.first; s != nil; s = s.next {
		for i := s.settled; i < len(s.entries); i++ {
			earliest = min(earliest, s.entries[i].Order)
		}
	}
	return earliest
}

// OldestCuts returns the Cuts of the oldest held message, or 0.
func (o *Outbox) OldestCuts() uint8 {
	if s := o.oldest(); s != nil {
		return s.entries[s.settled].cuts
	}
	return 0
}

// oldest returns the first segment that holds a message, or nil.
func (o *Outbox) oldest() *segment {
	s := o.first
	for s != nil && s.settled == len(s.entries) {
		s = s.next
	}
	return s
}
