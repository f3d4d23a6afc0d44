package journal

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// outgoingVersion has the top bit set, which no version of a source's entry has.
	outgoingVersion = 0x81
	outgoingOrdered = 1
)

var errShort = errors.New("it is cut short")

// Outgoing is an entry of a sender's journal: a message, and how to route it.
type Outgoing struct {
	Header, Data []byte
	Key          []byte
	Ordered      bool
	// Dialect is the version of the message's own format.
	Dialect uint8
}

// Append adds the entry to b: the version, a flags byte, the dialect, the key
// and the header, each of these two behind its length, and the data.
func (o *Outgoing) Append(b []byte) []byte {
	var flags byte
	if o.Ordered {
		flags = outgoingOrdered
	}
	b = append(b, outgoingVersion, flags, o.Dialect)
	return append(appendField(appendField(b, o.Key), o.Header), o.Data...)
}

// ParseOutgoing returns an entry that refers to b's memory.
func ParseOutgoing(b []byte) (o Outgoing, err error) {
	if len(b) < 3 {
		return o, errShort
	}
	if b[0] != outgoingVersion {
		return o, fmt.Errorf("it has version %#x and this release reads %#x; run the release that wrote it", b[0], outgoingVersion)
	}
	o.Ordered, o.Dialect = b[1]&outgoingOrdered != 0, b[2]
	if o.Key, b, err = cutField(b[3:]); err == nil {
		o.Header, o.Data, err = cutField(b)
	}
	return o, err
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// cutField returns nil for an empty field.
func cutField(b []byte) (field, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errShort
	}
	if size > 0 {
		field = b[n:][:size:size]
	}
	return field, b[n:][size:], nil
}
