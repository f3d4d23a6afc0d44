package spcore

import (
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// ContentLimit is a limit on what a message stands for, for a PUSH and a PULL
// application whose encoding adds to that. If both ends of a link have one, the
// receiver's MaxMessageSize gives way to a message of up to Size bytes, and to one
// of up to twice that with content of up to Size. Other peers are held to MaxMessageSize.
type ContentLimit struct {
	// Size is the largest content. Default: MaxMessageSize alone decides.
	Size int
	// Measure returns the size of a message's content. A sender calls it, under
	// the socket's lock, only for messages above Size. Default: they are too large.
	Measure func(header, data []byte) int
}

// weight is what counts against a receiver's limit.
func weight(m *outbox.Message) int {
	if m.Weight != 0 {
		return int(m.Weight)
	}
	return m.Size()
}

// weigh lets m count as the limit itself, if only its encoding takes it beyond that.
func (c *ContentLimit) weigh(m *outbox.Message) {
	// Copies keep the caller's message from escaping to the heap.
	if m.Size() <= wire.EncodedLimit(c.Size) && c.Measure(copyOf(m.Header), copyOf(m.Data)) <= c.Size {
		m.Weight = int32(c.Size) //nolint:gosec // it is below the size of m
	}
}

// sizeLimit is the largest message that may cross a link to the side whose hello is receiver.
func sizeLimit(sender, receiver *wire.Hello) int {
	if sender.MaxContent == 0 {
		return receiver.MaxMessageSize
	}
	return max(receiver.MaxMessageSize, wire.EncodedLimit(receiver.MaxContent))
}

// weightLimit is sizeLimit for the weight of a message.
func weightLimit(sender, receiver *wire.Hello) int {
	return min(max(receiver.MaxMessageSize, receiver.MaxContent), sizeLimit(sender, receiver))
}
