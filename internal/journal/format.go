package journal

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
)

const (
	magic   = "SPJOURNL"
	version = 1

	// A segment header is magic, version, journal ID, first sequence number
	// and checksum.
	versionOffset  = 8
	idOffset       = 12
	firstOffset    = 28
	checksumOffset = 36
	headerSize     = 40

	// A record is a prefix (length, entry checksum, prefix checksum), the
	// entry and endMark.
	prefixSize     = 12
	recordOverhead = prefixSize + 1
	maxEntrySize   = 32 << 20

	// endMark keeps a whole record from ending in zero, even with a bit
	// flipped, so that it is never taken for a zero-filled tail.
	endMark = 0xA5
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// prefixChecksum covers a prefix's first two fields. Starting from the sequence
// number makes a record invalid anywhere but in its own place.
func prefixChecksum(seq uint64, prefix []byte) uint32 {
	return crc32.Update(uint32(seq), castagnoli, prefix[:8])
}

func encodeHeader(id [16]byte, first uint64) []byte {
	b := binary.BigEndian.AppendUint32([]byte(magic), version)
	b = append(b, id[:]...)
	b = binary.BigEndian.AppendUint64(b, first)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

// writeRecords writes entries as records numbered from first, and flushes w.
func writeRecords(w *bufio.Writer, first uint64, entries [][]byte) error {
	prefix := make([]byte, prefixSize)
	for i, entry := range entries {
		binary.BigEndian.PutUint32(prefix, uint32(len(entry)))
		binary.BigEndian.PutUint32(prefix[4:], checksum(entry))
		binary.BigEndian.PutUint32(prefix[8:], prefixChecksum(first+uint64(i), prefix))
		// w keeps its first error for Flush.
		_, _ = w.Write(prefix)
		_, _ = w.Write(entry)
		_ = w.WriteByte(endMark)
	}
	return w.Flush()
}
