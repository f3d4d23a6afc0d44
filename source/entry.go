package source

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A journal entry is a version byte, a flags byte, then the peer's address, the
// peer's name and the header, each behind its length as a uvarint, then the payload.
// Version 2, which is for messages that have a sequence number, puts that number
// as a uvarint after the flags, and the sender's own name before the header.
const (
	firstEntryVersion = 1
	entryVersion      = 2

	entryRedelivered   = 1
	entryResent        = 2
	entrySenderHasCopy = 4

	// entryOverhead is a generous guess at what an entry adds to its message.
	entryOverhead = 256
	// maxJournalMessage leaves room for the rest of an entry within the journal's limit.
	maxJournalMessage = 31 << 20
)

func appendEntry(b []byte, m *message) []byte {
	var flags byte
	if m.redelivered {
		flags = entryRedelivered
	}
	if m.senderHasCopy {
		flags |= entrySenderHasCopy
	}
	if m.sequence == 0 {
		b = appendField(appendField(append(b, firstEntryVersion, flags), m.peer), m.peerName)
	} else {
		if m.resent {
			flags |= entryResent
		}
		b = binary.AppendUvarint(append(b, entryVersion, flags), m.sequence)
		b = appendField(appendField(appendField(b, m.peer), m.peerName), m.origin)
	}
	return append(appendField(b, m.header), m.payload...)
}

func appendField[T string | []byte](b []byte, field T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

var errShortEntry = errors.New("it is cut short")

// parseEntry returns a message that refers to entry's memory.
func parseEntry(entry []byte) (m message, err error) {
	if len(entry) < 2 {
		return m, errShortEntry
	}
	version, flags, rest := entry[0], entry[1], entry[2:]
	if version != firstEntryVersion && version != entryVersion {
		return m, fmt.Errorf("it has version %d and this release reads up to %d; upgrade the connector", version, entryVersion)
	}
	number := func() uint64 {
		value, n := binary.Uvarint(rest)
		if n <= 0 {
			err = errShortEntry
		}
		rest = rest[max(n, 0):]
		return value
	}
	field := func() (field []byte) {
		if size := number(); size > uint64(len(rest)) {
			err = errShortEntry
		} else {
			field, rest = rest[:size:size], rest[size:]
		}
		return field
	}
	m.redelivered, m.senderHasCopy = flags&entryRedelivered != 0, flags&entrySenderHasCopy != 0
	if version == entryVersion {
		m.sequence, m.resent = number(), flags&entryResent != 0
		if m.sequence == 0 {
			err = errShortEntry
		}
	}
	m.peer, m.peerName = string(field()), string(field())
	if version == entryVersion {
		m.origin = string(field())
	}
	m.header = field()
	m.payload = rest
	return m, err
}
