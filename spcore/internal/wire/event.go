package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// EventKind is the first header byte of an Event frame. Readers ignore kinds
// that they do not know, and payload bytes behind the fields that they know.
type EventKind uint8

// The event kinds.
const (
	HelloEvent EventKind = iota + 1
	CreditEvent
	HeartbeatEvent

	// These need a tracked link. The last two are the sender's.
	StatusEvent
	ConfirmEvent
	NackEvent
	FailEvent
	PingEvent
	OvertakenEvent

	// These need Claims in both hellos. A roster goes both ways, and the others are the receiver's.
	LeftoversEvent
	HostEvent
	RosterEvent
)

const (
	// MaxHelloLen limits the body of the first frame of a link.
	MaxHelloLen = 4096

	helloLen  = 24
	creditLen = 12
)

// Event returns the kind of event that f holds, or 0 if it holds none.
func (f Frame) Event() EventKind {
	if f.Type != EventFrame || len(f.Header) == 0 {
		return 0
	}
	return EventKind(f.Header[0])
}

func appendEventHead(b []byte, kind EventKind, payloadLen int) []byte {
	return append(appendPreamble(b, EventFrame, 1, payloadLen), byte(kind))
}

// Hello is the first frame in each direction.
type Hello struct {
	// MaxMessageSize is the largest message that the socket handles.
	MaxMessageSize int
	// PeerTimeout is the silence after which the socket ends the link.
	PeerTimeout time.Duration
	// DialerID is the same on each link of one dialer, and 0 from a listener.
	DialerID    uint64
	Compression Compression
	Identity
}

// Tracked reports whether the hello offers tracking, which order across faults needs.
func (h *Hello) Tracked() bool { return h.Instance != 0 }

// SizeLimit returns the largest message that may cross a link to the side whose hello is receiver.
func SizeLimit(sender, receiver *Hello) int {
	if sender.MaxContent == 0 {
		return receiver.MaxMessageSize
	}
	return max(receiver.MaxMessageSize, EncodedLimit(receiver.MaxContent))
}

// AppendHello appends h as a frame.
func AppendHello(b []byte, h Hello) []byte {
	features := h.Compression.features()
	var identity []byte
	if h.Tracked() {
		features, identity = features|featureTracking, appendIdentity(nil, h.Identity)
	}
	if h.Claims {
		features |= featureClaims
	}
	b = appendEventHead(b, HelloEvent, helloLen+len(identity))
	b = binary.BigEndian.AppendUint32(b, uint32(min(h.MaxMessageSize, MaxAckedMessage)))
	b = binary.BigEndian.AppendUint32(b, uint32(min(h.PeerTimeout.Milliseconds(), math.MaxUint32)))
	b = binary.BigEndian.AppendUint64(b, features)
	return append(binary.BigEndian.AppendUint64(b, h.DialerID), identity...)
}

// ParseHello decodes the first frame of a link.
func ParseHello(f Frame) (Hello, error) {
	if f.Event() != HelloEvent || len(f.Payload) < helloLen {
		return Hello{}, fmt.Errorf("%w: the first frame is not a hello", ErrProtocol)
	}
	features := binary.BigEndian.Uint64(f.Payload[8:])
	h := Hello{
		MaxMessageSize: int(min(binary.BigEndian.Uint32(f.Payload), MaxAckedMessage)),
		PeerTimeout:    time.Duration(binary.BigEndian.Uint32(f.Payload[4:])) * time.Millisecond,
		DialerID:       binary.BigEndian.Uint64(f.Payload[16:]),
		Compression:    parseCompression(features),
	}
	if features&featureTracking != 0 {
		h.Identity = parseIdentity(f.Payload[helloLen:])
		h.Claims = h.Tracked() && features&featureClaims != 0
	}
	return h, nil
}

// Credit is how much a sender may have unconfirmed on a link. It may send
// while it is below both limits.
type Credit struct {
	Messages int
	Bytes    int
}

// AppendCredit appends c as a frame.
func AppendCredit(b []byte, c Credit) []byte {
	b = appendEventHead(b, CreditEvent, creditLen)
	b = binary.BigEndian.AppendUint32(b, uint32(min(c.Messages, math.MaxInt32)))
	return binary.BigEndian.AppendUint64(b, uint64(c.Bytes))
}

// ParseCredit decodes a credit event.
func ParseCredit(f Frame) (Credit, error) {
	if len(f.Payload) < creditLen {
		return Credit{}, fmt.Errorf("%w: credit event of %d bytes", ErrProtocol, len(f.Payload))
	}
	return Credit{
		Messages: int(min(binary.BigEndian.Uint32(f.Payload), math.MaxInt32)),
		Bytes:    int(min(binary.BigEndian.Uint64(f.Payload[4:]), math.MaxInt)),
	}, nil
}

// AppendHeartbeat appends a frame that only shows that its sender is alive.
func AppendHeartbeat(b []byte) []byte { return AppendSignal(b, HeartbeatEvent) }
