package spcore

import (
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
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

	buffer      *pool.Buffer // nil in a literal
	from        *link
	receipt     Receipt
	redelivered bool
}

var messages = sync.Pool{New: func() any { return new(Message) }}

// NewMessage returns a pooled message with size bytes of Data for the caller to
// fill. They are not zeroed.
func NewMessage(size int) *Message {
	m := messageIn(pool.Get(size))
	m.Data = m.buffer.Bytes[:size]
	return m
}

// messageIn returns an empty message that owns a reference to buffer.
func messageIn(buffer *pool.Buffer) *Message {
	m := messages.Get().(*Message)
	m.buffer = buffer
	return m
}

// Release gives the message's memory back. It does not confirm the message. A
// received message shares a buffer with its neighbours, so copy what you keep for long.
func (m *Message) Release() {
	if m.buffer != nil {
		m.buffer.Release()
		*m = Message{}
		messages.Put(m)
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
	return m.from.peer
}

// Redelivered reports whether the sender had already written m to a link that
// failed, so that it may be a duplicate.
func (m *Message) Redelivered() bool { return m.redelivered }

// Receipt returns the means to confirm m. It stays valid after Release.
func (m *Message) Receipt() Receipt { return m.receipt }

// Peer describes the other end of a link.
type Peer struct {
	// ID tells the links of one socket apart.
	ID uint32
	// Address is the remote address.
	Address string
	// Name comes from the peer's verified TLS certificate, if it showed one.
	Name string
	// Acknowledged is false for a plain link.
	Acknowledged bool
}

// Receipt confirms one message that a PULL socket has received. The zero
// Receipt does nothing.
type Receipt struct {
	link *pullLink
	seq  uint64
}

// Ack tells the sender that the message is dealt with. Messages may be
// confirmed in any order, from any goroutine, and more than once. On a plain
// link Ack only counts in [Stats].
func (r Receipt) Ack() {
	if r.link != nil {
		r.link.socket.mu.Lock()
		r.link.ack(r.seq)
		r.link.socket.mu.Unlock()
	}
}
