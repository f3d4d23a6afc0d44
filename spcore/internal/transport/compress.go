package transport

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"sync/atomic"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// compressedRead is the buffer under a decoder, which reads block headers by themselves.
const compressedRead = 32 << 10

// compress wraps conn's stream if the hellos agree on a codec in either direction.
func (c *Config) compress(conn *Conn) (err error) {
	conn.Writes = c.Hello.Compression.Toward(conn.Hello.Compression)
	conn.Reads = conn.Hello.Compression.Toward(c.Hello.Compression)
	if conn.Writes != wire.Uncompressed {
		if conn.Stream, err = newCompressor(conn.Stream, conn.Writes); err != nil {
			return err
		}
	}
	if conn.Reads != wire.Uncompressed {
		conn.Stream, err = newExpander(conn.Stream, conn.Reads, &conn.arrived)
	}
	return err
}

// Arrived reports whether compressed bytes have come since the last call. On a
// slow link they show that the peer lives long before their block can be read.
func (c *Conn) Arrived() bool { return c.arrived.Swap(false) }

// compressor compresses what is written to a stream. Its codecs start no
// goroutine and each write is flushed, so closing needs nothing of it.
type compressor struct {
	Stream
	encoder interface {
		io.Writer
		Flush() error
	}
}

func newCompressor(s Stream, codec wire.Codec) (_ *compressor, err error) {
	c := &compressor{Stream: s}
	if codec == wire.S2 {
		c.encoder = s2.NewWriter(s, s2.WriterConcurrency(1), s2.WriterBlockSize(wire.CompressionWindow))
		return c, nil
	}
	c.encoder, err = zstd.NewWriter(s, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(wire.CompressionWindow),
		zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false))
	return c, err
}

// NetConn returns the connection below.
func (c *compressor) NetConn() net.Conn { return c.Stream }

// Write counts all of b even if it fails, since any part may have reached the peer.
func (c *compressor) Write(b []byte) (int, error) {
	if _, err := c.encoder.Write(b); err != nil {
		return len(b), err
	}
	return len(b), c.encoder.Flush()
}

// expander expands what is read from a stream, a block at a time and only on
// demand. So the limits on what a link reads hold for the expanded bytes.
type expander struct {
	Stream
	codec   wire.Codec
	decoder io.Reader
	input   compressedInput
}

func newExpander(s Stream, codec wire.Codec, arrived *atomic.Bool) (_ *expander, err error) {
	e := &expander{Stream: s, codec: codec, input: compressedInput{from: bufio.NewReaderSize(s, compressedRead), arrived: arrived}}
	if codec == wire.S2 {
		e.decoder = s2.NewReader(&e.input, s2.ReaderMaxBlockSize(wire.CompressionWindow))
		return e, nil
	}
	e.decoder, err = zstd.NewReader(&e.input, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(wire.CompressionWindow))
	return e, err
}

// NetConn returns the connection below.
func (e *expander) NetConn() net.Conn { return e.Stream }

// Read ends as the connection did, for a compressed stream has no end of its own.
func (e *expander) Read(b []byte) (int, error) {
	n, err := e.decoder.Read(b)
	switch {
	case err == nil:
		return n, nil
	case e.input.err != nil:
		return n, e.input.err
	}
	return n, fmt.Errorf("%w: cannot expand its %s stream: %v", wire.ErrProtocol, e.codec, err) //nolint:errorlint // an EOF here is no hang-up
}

// compressedInput notes what a decoder does not tell about its reads.
type compressedInput struct {
	from    io.Reader
	arrived *atomic.Bool
	err     error
}

func (in *compressedInput) Read(b []byte) (n int, err error) {
	if n, in.err = in.from.Read(b); n > 0 {
		in.arrived.Store(true)
	}
	return n, in.err
}
