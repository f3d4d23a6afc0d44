package source

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A journal entry is a version byte, a flags byte, then the peer's address, the
// peer's name and the header, each behind its length as a uvarint, then the payload.
const (
	entryVersion     = 1
	entryRedelivered = 1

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
	b = append(b, entryVersion, flags)
	b = append(binary.AppendUvarint(b, uint64(len(m.peer))), m.peer...)
	b = append(binary.AppendUvarint(b, uint64(len(m.peerName))), m.peerName...)
	b = append(binary.AppendUvarint(b, uint64(len(m.header))), m.header...)
	return append(b, m.payload...)
}

var errShortEntry = errors.New("it is cut short")

// parseEntry returns a message that refers to entry's memory.
func parseEntry(entry []byte) (message, error) {
	if len(entry) < 2 {
		return message{}, errShortEntry
	}
	if entry[0] != entryVersion {
		return message{}, fmt.Errorf("it has version %d and this release reads %d; upgrade the connector", entry[0], entryVersion)
	}
	rest := entry[2:]
	var fields [3][]byte
	for i := range fields {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) {
			return message{}, errShortEntry
		}
		fields[i], rest = rest[n:][:size:size], rest[n:][size:]
	}
	return message{
		peer: string(fields[0]), peerName: string(fields[1]), header: fields[2], payload: rest,
		redelivered: entry[1]&entryRedelivered != 0,
	}, nil
}
