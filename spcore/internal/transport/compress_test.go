package transport

import (
	"net"
	"testing"
	"testing/synctest"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func TestPartOfABlockIsASignOfLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		near, far := net.Pipe()
		defer far.Close()
		config := Config{Hello: wire.Hello{Compression: wire.Compression{Reads: wire.AllCodecs}}}
		conn := &Conn{Stream: duplex{near, near}, Hello: wire.Hello{Compression: wire.Compression{Writes: wire.Zstd}}}
		is.NoErr(config.compress(conn))
		go func() { _, _ = conn.Stream.Read(make([]byte, 1)) }()
		synctest.Wait()
		is.True(!conn.Arrived())
		_, err := far.Write([]byte{0x28})
		is.NoErr(err)
		synctest.Wait()
		is.True(conn.Arrived())
		is.True(!conn.Arrived())
	})
}
