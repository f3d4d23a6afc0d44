package journal

import (
	"fmt"
	"io"
	"os"
)

// A cursor keeps a segment open between reads, so that finding the next entry
// takes no index.
type cursor struct {
	scanner
	file   *os.File         // nil while no segment is open
	first  uint64           // identifies the open segment
	synced io.LimitedReader // keeps the buffer from reading into a write in progress
	limit  int64            // the offset at which synced ends
}

// read adds the entries of s, from seq on, to b until it is full.
func (c *cursor) read(dir string, s segment, seq uint64, b *batch) (err error) {
	defer func() {
		if err != nil {
			c.close() // The scanner has lost its place.
		}
	}()
	if err := c.seek(dir, s, seq); err != nil {
		return err
	}
	for c.seq <= s.last {
		p, err := c.peek()
		if err != nil {
			return err
		}
		if !b.fits(p.length) {
			b.full = true
			return nil
		}
		entry := b.allocate(p.length)
		if err := c.consume(p, entry); err != nil {
			return err
		}
		b.add(entry)
	}
	return nil
}

// seek moves forward to entry seq of s.
func (c *cursor) seek(dir string, s segment, seq uint64) error {
	if c.file == nil || c.first != s.first {
		if err := c.open(dir, s); err != nil {
			return err
		}
	}
	c.synced.N += s.size - c.limit
	c.limit = s.size
	for c.seq < seq {
		if err := c.skip(); err != nil {
			return err
		}
	}
	return nil
}

func (c *cursor) open(dir string, s segment) error {
	c.close()
	file, err := os.Open(segmentPath(dir, s.first))
	if err != nil {
		return fmt.Errorf("read journal: %w", err)
	}
	*c = cursor{
		scanner: scanner{reader: c.reader, path: file.Name(), seq: s.first},
		file:    file,
		first:   s.first,
		synced:  io.LimitedReader{R: file, N: s.size},
		limit:   s.size,
	}
	c.reader.Reset(&c.synced)
	_, err = c.header()
	return err
}

func (c *cursor) close() {
	if c.file != nil {
		c.file.Close()
		c.file = nil
	}
}
