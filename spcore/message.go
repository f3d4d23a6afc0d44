package spcore

import (
	"encoding/binary"
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Message is a message whose memory can change hands without a copy.
//
// One from [NewMessage] or from a receive belongs to the caller until Release,
// or until a SendMessage succeeds; after that neither it nor its slices may be
// used. A Message literal can be sent too: it is copied and stays the caller's.
type Message struct {
	// Header travels beside Data on an acknowledged link and is left behind on
	// a plain one. On a raw survey socket it is the backtrace.
	Header []byte
	// Data is the body.
	Data []byte
	// Tag names the message to [PushConfig.OnConfirm]. It is not transmitted.
	Tag uint64
	// Key, if not empty, ties the message to others whose order matters: see
	// [Routing]. Only its hash is transmitted, and that is the Key of a received message.
	Key []byte
	// Ordered marks a message that must keep its place among those of its key under [RouteOrdered].
	Ordered bool
	// Dialect is the version of the application's format that the message is in:
	// see [PushConfig.Translate]. It is not transmitted.
	Dialect uint8

	redelivered bool
	// A received message has the low bits of its key's hash in cameWith, to tell if Key has been changed.
	cameShared bool
	cameWith   uint32
	sequence   uint64
	// claims is behind a pointer because few messages have it, and receiving slows down with each byte of a Message.
	claims  *moreClaims
	buffer  *pool.Buffer // nil in a literal
	from    *core.Link
	receipt Receipt
}

// Claim is one of the keys of a [Message]. Two messages conflict, and so keep their
// order, if they claim the same key and either claim is not shared.
//
// A new order, say, claims its own key, and shares that of its customer. Orders of one
// customer then go to any workers, but none passes the customer's creation or removal.
type Claim struct {
	// Key claims nothing if it is empty.
	Key    []byte
	Shared bool
	// Waits holds the message back until the earlier ones that conflict with this claim are finished. Otherwise
	// it may follow them to their peer, and is handled there even if they fail. It is not transmitted.
	Waits bool
}

type moreClaims struct {
	set      []Claim   // by SetClaims
	received claim.Set // unless that is a single claim
}

// SetClaims gives m further keys beside its Key. It keeps the slice, until m has been sent. If there is
// no Key, the first claim picks a plain peer in its place.
//
// A message with more than 64 different keys conflicts with every message that has a key.
func (m *Message) SetClaims(claims ...Claim) {
	more := moreClaims{set: claims}
	if m.claims != nil {
		more.received = m.claims.received
	}
	m.claims = &more
}

// Claims returns what SetClaims has set. The claims of a received message are not shown,
// but stay with it if it is sent on with its Key unchanged.
func (m *Message) Claims() []Claim {
	if m.claims == nil {
		return nil
	}
	return m.claims.set
}

func (m *Message) setReceived(claims claim.Set) {
	m.cameWith, m.cameShared = uint32(claims.Key)|1, claims.Shared()
	if claims.IsAll() || len(claims.More()) > 0 {
		m.claims = &moreClaims{received: claims}
	}
}

// received returns the claims that m came with, unless it has none or its Key has been changed.
func (m *Message) received() (claims claim.Set, ok bool) {
	if len(m.Key) != 8 || binary.BigEndian.Uint32(m.Key[4:])|1 != m.cameWith {
		return claims, false
	}
	if m.claims != nil && m.claims.received.Key != 0 {
		return m.claims.received, true
	}
	// The application may have set Ordered since.
	return claim.One(claim.Claim{Key: binary.BigEndian.Uint64(m.Key), Shared: m.cameShared && !m.Ordered}), true
}

// slabSize is the number of messages that are allocated together.
const slabSize = 512

// slab is messages that have not been handed out yet. A message's memory is
// recycled, but never the Message: whoever had it may still call Release.
type slab struct{ unused []Message }

var slabs = sync.Pool{New: func() any { return new(slab) }}

// NewMessage returns a pooled message with size bytes of Data for the caller to
// fill. They are not zeroed.
func NewMessage(size int) *Message {
	m := messageIn(pool.Get(size))
	m.Data = m.buffer.Bytes[:size]
	return m
}

// messageIn returns an empty message that owns a reference to buffer.
func messageIn(buffer *pool.Buffer) *Message {
	s := slabs.Get().(*slab)
	if len(s.unused) == 0 {
		s.unused = make([]Message, slabSize)
	}
	m := &s.unused[0]
	s.unused = s.unused[1:]
	slabs.Put(s)
	m.buffer = buffer
	return m
}

// Release gives the message's memory back. It does not confirm the message. A
// received message shares a buffer with its neighbours, so copy what you keep for long.
// Calling it again does nothing.
func (m *Message) Release() {
	if m.buffer != nil {
		m.buffer.Release()
		*m = Message{}
	}
}

// releaseIfSent takes m over if its send succeeded, and returns the send's error.
func (m *Message) releaseIfSent(err error) error {
	if err == nil {
		m.Release()
	}
	return err
}

// Peer returns the peer from which m came.
func (m *Message) Peer() Peer {
	if m.from == nil {
		return Peer{}
	}
	return Peer(m.from.Peer)
}

// Redelivered reports whether the sender had already written m to a link that
// failed, so that it may be a duplicate.
func (m *Message) Redelivered() bool { return m.redelivered }

// Sequence returns a number that rises with each message that m's sender has
// accepted, also across its restarts if its clock does not go back. A message
// that is sent again keeps its number. It is 0 from a sender that gives none.
func (m *Message) Sequence() uint64 { return m.sequence }

// Receipt returns the means to confirm m. It stays valid after Release.
func (m *Message) Receipt() Receipt { return m.receipt }

// packetOf returns m's body, which links may share if m is pooled.
func packetOf(m *Message) core.Packet { return core.Packet{Body: m.Data, Owner: m.buffer} }

// fillBatch takes from q as many messages as are there and fit: see [PullSocket.RecvBatch].
func fillBatch[R any](q *core.FairQueue[R], batch []*Message, maxBytes int, fill func(R, *Message, wire.Message)) (n int) {
	for size := 0; n < len(batch) && !q.Empty(); n++ {
		var in wire.Message
		if maxBytes > 0 && n > 0 {
			q.Peek(&in)
			if size+in.Size() > maxBytes {
				break
			}
		}
		role, buffer := q.Next(&in)
		batch[n] = messageIn(buffer)
		fill(role, batch[n], in)
		size += len(batch[n].Header) + len(batch[n].Data)
	}
	return n
}

// copyOverhead is about what the result of copyFrom costs beside its data.
const copyOverhead = 192

// copyFrom returns a received message that can wait without holding a whole read buffer.
func copyFrom(l *core.Link, data []byte) *Message {
	m := NewMessage(len(data))
	copy(m.Data, data)
	m.from = l
	return m
}

// dataOf turns the result of a RecvMessage into that of a Recv.
func dataOf(m *Message, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	defer m.Release()
	return copyOf(m.Data), nil
}

// copyOf never returns nil, and does not zero what it is about to overwrite.
func copyOf(b []byte) []byte {
	c := make([]byte, len(b))
	copy(c, b)
	return c
}
