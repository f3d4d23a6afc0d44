package journal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
)

// A scanner parses one segment from its start and verifies it as it goes. Its
// methods return a *flaw for bad bytes, after which it must not be used.
type scanner struct {
	reader *bufio.Reader
	path   string
	offset int64  // of the next record
	seq    uint64 // of the next record
}

// prefix is the verified start of a record.
type prefix struct {
	length   int
	checksum uint32
}

// header consumes the segment header and returns the journal ID in it.
func (s *scanner) header() (id [16]byte, err error) {
	b, err := s.reader.Peek(headerSize)
	// Another version may have another header, so this check comes first.
	if len(b) >= idOffset && string(b[:versionOffset]) == magic {
		if v := binary.BigEndian.Uint32(b[versionOffset:]); v != version {
			return id, fmt.Errorf("%w: %s has version %d and this connector reads version %d; "+
				"nothing was changed: run the connector release that wrote it", ErrVersion, s.path, v, version)
		}
	}
	switch start := b[:min(len(b), len(magic))]; {
	case !strings.HasPrefix(magic, string(start)):
		return id, s.flaw(int64(len(start)), "not a segment header")
	case err != nil:
		return id, s.readError(headerSize, err)
	case binary.BigEndian.Uint32(b[checksumOffset:]) != checksum(b[:checksumOffset]):
		return id, s.flaw(headerSize, "the header fails its checksum")
	case binary.BigEndian.Uint64(b[firstOffset:]) != s.seq:
		return id, s.flaw(headerSize, "the header does not match the file name")
	}
	id = [16]byte(b[idOffset:firstOffset])
	s.offset = headerSize
	_, err = s.reader.Discard(headerSize)
	return id, err
}

// peek returns the next record's prefix without consuming it.
func (s *scanner) peek() (prefix, error) {
	b, err := s.reader.Peek(prefixSize)
	if err != nil {
		return prefix{}, s.readError(prefixSize, err)
	}
	if binary.BigEndian.Uint32(b[8:]) != prefixChecksum(s.seq, b) {
		return prefix{}, s.flaw(prefixSize, fmt.Sprintf("the prefix of entry %d fails its checksum", s.seq))
	}
	length := binary.BigEndian.Uint32(b)
	if length > maxEntrySize {
		return prefix{}, s.flaw(prefixSize, fmt.Sprintf("entry %d claims %d bytes", s.seq, length))
	}
	return prefix{length: int(length), checksum: binary.BigEndian.Uint32(b[4:])}, nil
}

// consume moves past the record that peek returned p for. It copies the entry
// to dst, which is either nil or p.length long.
func (s *scanner) consume(p prefix, dst []byte) error {
	size := int64(p.length) + recordOverhead
	// Discard cannot fail on bytes that were peeked.
	_, _ = s.reader.Discard(prefixSize)
	var sum uint32
	for left := p.length; left > 0; {
		chunk, err := s.reader.Peek(min(left, s.reader.Size()))
		if err != nil {
			return s.readError(size, err)
		}
		sum = crc32.Update(sum, castagnoli, chunk)
		dst = dst[copy(dst, chunk):]
		left -= len(chunk)
		_, _ = s.reader.Discard(len(chunk))
	}
	mark, err := s.reader.ReadByte()
	switch {
	case err != nil:
		return s.readError(size, err)
	case sum != p.checksum:
		return s.flaw(size, fmt.Sprintf("entry %d fails its checksum", s.seq))
	case mark != endMark:
		return s.flaw(size, fmt.Sprintf("entry %d lacks its end mark", s.seq))
	}
	s.offset += size
	s.seq++
	return nil
}

// skip verifies the next record and moves past it.
func (s *scanner) skip() error {
	p, err := s.peek()
	if err != nil {
		return err
	}
	return s.consume(p, nil)
}

func (s *scanner) flaw(size int64, reason string) error {
	return &flaw{path: s.path, offset: s.offset, end: s.offset + size, reason: reason}
}

func (s *scanner) readError(size int64, err error) error {
	if errors.Is(err, io.EOF) {
		return s.flaw(size, "the file ends early")
	}
	return fmt.Errorf("read journal: %w", err)
}
