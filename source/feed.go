package source

import (
	"bytes"
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// feed is a socket as the source uses it.
type feed interface {
	// read waits for a message, and returns up to limit of them and, but for the
	// first, up to maxBytes. After Drain it ends with io.EOF.
	read(ctx context.Context, limit, maxBytes int) ([]message, error)
	socket
}

// socket is what the source does with any socket besides reading it.
type socket interface {
	Listen(address string) error
	Dial(address string) error
	Stats() spcore.Stats
	// SetWindow passes the source's window on to the senders that take credit.
	SetWindow(records, bytes int)
	// Drain takes nothing new from peers.
	Drain()
	Shutdown(ctx context.Context) error
}

// message is what becomes one record. It owns its memory.
type message struct {
	seq             uint64 // its place in the stream
	header, payload []byte
	peer, peerName  string
	// origin is the sender's own name, and sequence its number for the message, or 0.
	origin   string
	sequence uint64
	// resent is set if the sender sends the message again, in its key's order, unless it hears of the ack.
	resent bool
	// senderHasCopy is set if the message can be handed back: its sender, on an acknowledged link, keeps it until the pipeline is done.
	senderHasCopy bool
	redelivered   bool
	place         record.Place // in the sending pipeline, once the message is decoded
	surveyID      uint32
	// awaited is set if the sender waits to hear of Conduit's ack.
	awaited bool
	// receipt serves only to report failures. The message is confirmed through ack.
	receipt spcore.Receipt
	// ack, if set, is called when Conduit acks the record.
	ack func() error
	// drop, if set, is called in its place when the record has been handed back.
	drop func() error
}

func (m *message) size() int { return len(m.header) + len(m.payload) }

// take copies and releases m. Records live on in Conduit for as long as it likes.
func take(m *spcore.Message, seq uint64) message {
	defer m.Release()
	taken := describe(m)
	taken.seq, taken.header, taken.payload = seq, nil, bytes.Clone(m.Data)
	return taken
}

// describe returns a message that refers to m's memory.
func describe(m *spcore.Message) message {
	peer := m.Peer()
	return message{
		header: m.Header, payload: m.Data, peer: peer.Address, peerName: peer.Name,
		origin: peer.Identity, sequence: m.Sequence(), redelivered: m.Redelivered(),
	}
}
