package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

const (
	// MaxName is the longest name that a hello carries.
	MaxName = 255
	// StampLen is the most that a [Stamp] with one claim adds to a message.
	StampLen = 16
	// MaxStampLen is the most that any adds.
	MaxStampLen = StampLen + 1 + (claim.Max-1)*claimLen

	featureTracking = 1
	identityLen     = 18
	statusLen       = 13
	maxReason       = 1024
	maxConfirms     = 500
)

// Identity follows the fixed part of a hello that offers tracking. A link is
// tracked if both hellos do; only then do stamps and the events of this file occur.
type Identity struct {
	// Instance is the same on all links of one socket. It is 0 in a hello that does not offer tracking.
	Instance uint64
	// ParentPID is the process ID of the socket's parent process. It tells apart sockets of one name on one host.
	ParentPID uint32
	// Grace is how long a sender waits for word of a receiver that it has lost.
	Grace time.Duration
	// Dialect is the newest version of the application's format that a receiver reads.
	Dialect uint8
	Name    string
	// MaxContent, unless 0, is the limit on what a message stands for: see [EncodedLimit].
	MaxContent int
	// Claims is set if the socket knows of shared claims and of several to a message: see claims.go.
	Claims bool
}

// EncodedLimit is the largest message for content of up to size bytes.
func EncodedLimit(size int) int { return min(2*min(size, MaxAckedMessage), MaxAckedMessage) }

func appendIdentity(b []byte, id Identity) []byte {
	b = binary.BigEndian.AppendUint64(b, id.Instance)
	b = binary.BigEndian.AppendUint32(b, id.ParentPID)
	b = binary.BigEndian.AppendUint32(b, uint32(min(id.Grace.Milliseconds(), math.MaxUint32)))
	b = append(append(b, id.Dialect, byte(len(id.Name))), id.Name...)
	if id.MaxContent > 0 {
		b = binary.BigEndian.AppendUint32(b, uint32(min(id.MaxContent, MaxAckedMessage)))
	}
	return b
}

// parseIdentity returns the zero Identity if b is too short for one.
func parseIdentity(b []byte) Identity {
	if len(b) < identityLen || len(b) < identityLen+int(b[identityLen-1]) {
		return Identity{}
	}
	id := Identity{
		Instance:  binary.BigEndian.Uint64(b),
		ParentPID: binary.BigEndian.Uint32(b[8:]),
		Grace:     time.Duration(binary.BigEndian.Uint32(b[12:])) * time.Millisecond,
		Dialect:   b[16],
		Name:      string(b[identityLen:][:b[identityLen-1]]),
	}
	if rest := b[identityLen+len(id.Name):]; len(rest) >= 4 {
		id.MaxContent = int(min(binary.BigEndian.Uint32(rest), MaxAckedMessage))
	}
	return id
}

// Stamp precedes the application's header of a message on a tracked link.
type Stamp struct {
	// Order is the message's place among all that its socket has sent. It is left out if 0.
	Order uint64
	// Set has its claims. A peer without [Identity.Claims] must get no more than one exclusive one.
	claim.Set
	// Ordered is set if the message is known to change what an earlier one wrote.
	Ordered bool
}

// Len returns the number of bytes that s adds to a message.
func (s *Stamp) Len() int {
	_, size := s.flags()
	return size
}

// MaxLen is at least Len, and quicker.
func (s *Stamp) MaxLen() int { return StampLen + 1 + len(s.More())*claimLen }

func (s *Stamp) flags() (flags byte, size int) {
	if s.Order != 0 {
		flags, size = flagOrder, 8
	}
	if s.Ordered {
		flags |= flagOrdered
	}
	if s.Key == 0 {
		return flags, size
	}
	flags, size = flags|flagKey|flagShared*flag(s.Shared())|flagAll*flag(s.IsAll()), size+8
	if n := len(s.More()); n > 0 {
		flags, size = flags|flagMore, size+1+n*claimLen
	}
	return flags, size
}

// CutStamp moves the stamp of a message from a tracked link out of its header. It returns
// the bytes of the first key's hash, if there is one. The sender's hello says how to read it.
func (m *Message) CutStamp(sender *Hello) (key []byte) {
	m.Stamp = Stamp{Ordered: m.flags&flagOrdered != 0}
	if m.flags&flagOrder != 0 && len(m.Header) >= 8 {
		m.Stamp.Order, m.Header = binary.BigEndian.Uint64(m.Header), m.Header[8:]
	}
	if m.flags&flagKey == 0 || len(m.Header) < 8 {
		return nil
	}
	key, m.Header = m.Header[:8:8], m.Header[8:]
	first := claim.Claim{Key: max(binary.BigEndian.Uint64(key), 1), Shared: m.flags&flagShared != 0}
	switch {
	case !sender.Claims:
		m.Stamp.Set = claim.One(claim.Claim{Key: first.Key, Shared: !m.Stamp.Ordered})
	case m.flags&flagAll != 0:
		m.Stamp.Set = claim.All(first.Key)
	case m.flags&flagMore != 0 && len(m.Header) > 0 && len(m.Header) > int(m.Header[0])*claimLen:
		end := 1 + int(m.Header[0])*claimLen
		var room [claim.Max]claim.Claim
		claims := parseClaims(append(room[:0], first), m.Header[1:end])
		m.Stamp.Set, m.Header = claim.Of(slices.DeleteFunc(claims, func(c claim.Claim) bool { return c.Key == claim.EveryKey })), m.Header[end:]
	default:
		m.Stamp.Set = claim.One(first)
	}
	return key
}

// Status is a receiver's state. It is sent before the first credit, and when it changes.
type Status struct {
	// Leftover is set while the receiver is at messages that did not come on this link.
	Leftover bool
	// SawExclusive is set once it has had an exclusive claim, or cannot tell.
	SawExclusive bool
	// Unasked is set until its application first asks for a message.
	Unasked bool
	// Done is set when it will never again work on anything that it has received.
	Done bool
	// HadLeftovers is set if it had unfinished messages when it last heard an earlier run of this sender.
	HadLeftovers bool
	// Kept, unless 0, is the first message that may be confirmed without being finished.
	Kept uint64
	// Share, unless 0, takes the place of a larger credit while the sender has other receivers.
	Share int
}

func (s *Status) bits() []*bool {
	return []*bool{&s.Leftover, &s.SawExclusive, &s.Unasked, &s.Done, &s.HadLeftovers}
}

// AppendStatus appends s as a frame.
func AppendStatus(b []byte, s Status) []byte {
	var flags byte
	for i, set := range s.bits() {
		if *set {
			flags |= 1 << i
		}
	}
	b = binary.BigEndian.AppendUint64(append(appendEventHead(b, StatusEvent, statusLen), flags), s.Kept)
	return binary.BigEndian.AppendUint32(b, uint32(min(s.Share, math.MaxInt32)))
}

// ParseStatus decodes a status event.
func ParseStatus(f Frame) (s Status, err error) {
	if len(f.Payload) < statusLen {
		return s, fmt.Errorf("%w: status event of %d bytes", ErrProtocol, len(f.Payload))
	}
	for i, set := range s.bits() {
		*set = f.Payload[0]&(1<<i) != 0
	}
	s.Kept, s.Share = binary.BigEndian.Uint64(f.Payload[1:]), int(min(binary.BigEndian.Uint32(f.Payload[9:]), math.MaxInt32))
	return s, nil
}

// AppendConfirms appends frames that confirm these messages and no others.
func AppendConfirms(b []byte, seqs []uint64) []byte {
	for chunk := range slices.Chunk(seqs, maxConfirms) {
		b = appendEventHead(b, ConfirmEvent, seqLen*len(chunk))
		for _, seq := range chunk {
			b = binary.BigEndian.AppendUint64(b, seq)
		}
	}
	return b
}

// EachConfirmed shows visit the messages that a confirm event names, until it fails.
func EachConfirmed(f Frame, visit func(seq uint64) error) error {
	for b := f.Payload; len(b) >= seqLen; b = b[seqLen:] {
		if err := visit(binary.BigEndian.Uint64(b)); err != nil {
			return err
		}
	}
	return nil
}

// AppendBlame appends a [NackEvent] for message seq, or a [FailEvent] for all
// up to seq that are not confirmed. A long reason is cut short.
func AppendBlame(b []byte, kind EventKind, seq uint64, reason string) []byte {
	reason = reason[:min(len(reason), maxReason)]
	return append(binary.BigEndian.AppendUint64(appendEventHead(b, kind, seqLen+len(reason)), seq), reason...)
}

// ParseBlame decodes a nack or a fail event.
func ParseBlame(f Frame) (seq uint64, reason string, err error) {
	if len(f.Payload) < seqLen {
		return 0, "", fmt.Errorf("%w: event %d has no sequence number", ErrProtocol, f.Event())
	}
	return binary.BigEndian.Uint64(f.Payload), string(f.Payload[seqLen:]), nil
}

// AppendSignal appends an event that has no payload.
func AppendSignal(b []byte, kind EventKind) []byte { return appendEventHead(b, kind, 0) }
