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

// padded reports whether only its encoding takes m, which is above the limit, beyond it.
func (c *ContentLimit) padded(m *outbox.Message) bool {
	// Copies keep the caller's message from escaping to the heap.
	return m.Size() <= wire.EncodedLimit(c.Size) && c.Measure(copyOf(m.Header), copyOf(m.Data)) <= c.Size
}

// sizeLimit is the largest message that may cross a link to the side whose hello is receiver.
func sizeLimit(sender, receiver *wire.Hello) int {
	if sender.MaxContent == 0 {
		return receiver.MaxMessageSize
	}
	return max(receiver.MaxMessageSize, wire.EncodedLimit(receiver.MaxContent))
}

// sendLimits returns the most that a sender may give a receiver, and the most if it is padded.
func sendLimits(sender, receiver *wire.Hello) (limit, padded int) {
	padded = sizeLimit(sender, receiver)
	if limit = min(max(receiver.MaxMessageSize, receiver.MaxContent), padded); sender.MaxContent > limit {
		return limit, 0 // the sender measures against more than the receiver takes
	}
	return limit, padded
}
