package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// FrameType says what a frame on an acknowledged link holds.
type FrameType uint8

// The frame types. ResponseFrame is reserved: nothing sends it, and it is ignored.
const (
	MessageFrame FrameType = iota
	ResponseFrame
	AckFrame
	EventFrame
	ShuttingDownFrame
)

const (
	// PreambleLen is the size of the fixed part of a frame.
	PreambleLen = 11
	// MaxFrameBody limits a frame's header and payload together.
	MaxFrameBody = 16 << 20
	// MaxAckedMessage is the largest message that fits a frame.
	MaxAckedMessage = MaxFrameBody - envelopeLen

	frameVersion = 1
	// envelopeLen covers the sequence number and flags that open a Message's header.
	envelopeLen = seqLen + 1
	seqLen      = 8
)

// The flags of a message. All but the first need a tracked link.
const (
	flagRedelivered = 1 << iota
	flagOrder
	flagKey
	flagOrdered
	// These need Claims in both hellos.
	flagShared
	flagMore
	flagAll
)

// ErrProtocol reports bytes that no correct peer sends. The link cannot go on.
var ErrProtocol = errors.New("protocol violation")

// Frame is a frame of an acknowledged link.
type Frame struct {
	Type    FrameType
	Header  []byte
	Payload []byte
}

// Preamble is the fixed part of a frame.
type Preamble struct {
	Type       FrameType
	HeaderLen  int
	PayloadLen int
}

// ParsePreamble checks the first [PreambleLen] bytes of b.
func ParsePreamble(b []byte) (Preamble, error) {
	version, typ := binary.BigEndian.Uint16(b), FrameType(b[2])
	header, payload := uint64(binary.BigEndian.Uint32(b[3:])), uint64(binary.BigEndian.Uint32(b[7:]))
	switch {
	case version != frameVersion:
		return Preamble{}, fmt.Errorf("%w: frame version %d, expected %d", ErrProtocol, version, frameVersion)
	case typ > ShuttingDownFrame:
		return Preamble{}, fmt.Errorf("%w: unknown frame type %d", ErrProtocol, typ)
	case header+payload > MaxFrameBody:
		return Preamble{}, fmt.Errorf("%w: frame of %d bytes, limit %d", ErrProtocol, header+payload, MaxFrameBody)
	}
	return Preamble{Type: typ, HeaderLen: int(header), PayloadLen: int(payload)}, nil
}

// Frame splits the body that follows p.
func (p Preamble) Frame(body []byte) Frame {
	return Frame{Type: p.Type, Header: body[:p.HeaderLen], Payload: body[p.HeaderLen:][:p.PayloadLen]}
}

// Seq returns the sequence number in an Ack or ShuttingDown frame.
func (f Frame) Seq() (uint64, error) {
	if len(f.Header) < seqLen {
		return 0, fmt.Errorf("%w: frame of type %d has no sequence number", ErrProtocol, f.Type)
	}
	return binary.BigEndian.Uint64(f.Header), nil
}

// AppendAck appends a frame that confirms every message up to and including seq.
func AppendAck(b []byte, seq uint64) []byte {
	return binary.BigEndian.AppendUint64(appendPreamble(b, AckFrame, seqLen, 0), seq)
}

// AppendShuttingDown appends a frame that refuses m.
func AppendShuttingDown(b []byte, m *Message) []byte {
	return appendMessageHead(b, ShuttingDownFrame, m, 0)
}

func appendPreamble(b []byte, typ FrameType, headerLen, payloadLen int) []byte {
	b = append(b, 0, frameVersion, byte(typ))
	b = binary.BigEndian.AppendUint32(b, uint32(headerLen))
	return binary.BigEndian.AppendUint32(b, uint32(payloadLen))
}

func appendMessageHead(b []byte, typ FrameType, m *Message, payloadLen int) []byte {
	flags, stampLen := m.Stamp.flags()
	if m.Redelivered {
		flags |= flagRedelivered
	}
	b = appendPreamble(b, typ, envelopeLen+stampLen+len(m.Header), payloadLen)
	b = append(binary.BigEndian.AppendUint64(b, m.Seq), flags)
	if m.Stamp.Order != 0 {
		b = binary.BigEndian.AppendUint64(b, m.Stamp.Order)
	}
	if m.Stamp.Key != 0 {
		b = binary.BigEndian.AppendUint64(b, m.Stamp.Key)
	}
	if flags&flagMore != 0 {
		b = appendClaims(append(b, byte(len(m.Stamp.More()))), m.Stamp.More())
	}
	return append(b, m.Header...)
}

func cutMessage(frames []byte, m *Message) (rest []byte) {
	split := PreambleLen + int(binary.BigEndian.Uint32(frames[3:]))
	end := split + int(binary.BigEndian.Uint32(frames[7:]))
	m.Seq = binary.BigEndian.Uint64(frames[PreambleLen:])
	m.flags = frames[PreambleLen+seqLen]
	m.Redelivered = m.flags&flagRedelivered != 0
	m.Header = frames[MaxPrefixLen:split:split]
	m.Data = frames[split:end:end]
	return frames[end:]
}
