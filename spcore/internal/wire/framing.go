package wire

import "encoding/binary"

// Framing is a way to mark where messages begin and end in a byte stream.
type Framing uint8

const (
	// Stream is SP's framing on TCP and TLS: a 64-bit length.
	Stream Framing = iota
	// IPC is SP's framing on Unix sockets: a type byte and a 64-bit length.
	IPC
	// Acked is the framing of acknowledged links on every transport.
	Acked
)

const (
	// LengthLen is the size of the length field of the plain framings.
	LengthLen = 8
	// MaxPrefixLen is the most that any framing puts before a message.
	MaxPrefixLen = PreambleLen + envelopeLen

	ipcMessageType = 1
)

// Message is one message as a link carries it. The plain framings carry Data alone.
type Message struct {
	Header      []byte
	Data        []byte
	Seq         uint64
	Redelivered bool
	flags       byte // as received
	Stamp       Stamp
}

// Size is the number of bytes that count against a message size limit.
func (m *Message) Size() int { return len(m.Header) + len(m.Data) }

// AppendHead appends all of m's frame that comes before m.Data.
func (f Framing) AppendHead(b []byte, m *Message) []byte {
	if f == Acked {
		return appendMessageHead(b, MessageFrame, m, len(m.Data))
	}
	return f.AppendLength(b, len(m.Data))
}

// AppendLength appends what a plain framing puts before a message of size bytes.
func (f Framing) AppendLength(b []byte, size int) []byte {
	if f == IPC {
		b = append(b, ipcMessageType)
	}
	return binary.BigEndian.AppendUint64(b, uint64(size))
}

// LengthSize returns the number of bytes that AppendLength appends.
func (f Framing) LengthSize() int {
	if f == IPC {
		return LengthLen + 1
	}
	return LengthLen
}

// Cut decodes into m the first of some frames that a [Decoder] has checked,
// and returns the rest. m refers to the memory of frames.
func (f Framing) Cut(frames []byte, m *Message) (rest []byte) {
	switch f {
	case Acked:
		return cutMessage(frames, m)
	case IPC:
		frames = frames[1:]
	}
	end := LengthLen + int(binary.BigEndian.Uint64(frames))
	m.Data = frames[LengthLen:end:end]
	return frames[end:]
}
