package spcore

import (
	"log/slog"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Compression is how a socket compresses what it sends on acknowledged links.
type Compression int

const (
	// CompressionOff sends bytes as they are.
	CompressionOff = Compression(wire.Uncompressed)
	// CompressionZstd saves the most. A message draws on those before it.
	CompressionZstd = Compression(wire.Zstd)
	// CompressionS2 takes less CPU time. A message draws on those in the same write.
	CompressionS2 = Compression(wire.S2)
)

// compressionAttrs describes a new link's compression, if there is any or should have been.
func (l *link) compressionAttrs() (attrs []slog.Attr) {
	if l.transport.Writes != wire.Uncompressed {
		attrs = append(attrs, slog.String("compression", l.transport.Writes.String()))
	} else if l.socket.opts.Compression != CompressionOff {
		attrs = append(attrs, slog.String("compression", "off: the peer cannot read it"))
	}
	if l.transport.Reads != wire.Uncompressed {
		attrs = append(attrs, slog.String("peerCompression", l.transport.Reads.String()))
	}
	return attrs
}
