package wire

// Codec is a compression format for all that one side sends after its hello.
type Codec uint8

// The codecs.
const (
	Uncompressed Codec = iota
	Zstd
	S2
)

// CompressionWindow is the most that a zstd window or an S2 block may hold.
const CompressionWindow = 256 << 10

func (c Codec) String() string {
	switch c {
	case Zstd:
		return "zstd"
	case S2:
		return "s2"
	}
	return "off"
}

// Codecs is a set of codecs, as the feature bits that offer to read them.
type Codecs uint8

// AllCodecs holds every codec of this version.
const AllCodecs Codecs = 1<<Zstd | 1<<S2

// writesShift is the distance from a codec's bit for reading to that for writing.
const writesShift = 2

// Compression is what a hello says about compression.
type Compression struct {
	// Reads is what the socket can expand.
	Reads Codecs
	// Writes is what it compresses with, if the peer reads that.
	Writes Codec
}

// Toward returns the codec of the stream from c's side to its peer.
func (c Compression) Toward(peer Compression) Codec {
	if peer.Reads&(1<<c.Writes) == 0 {
		return Uncompressed
	}
	return c.Writes
}

func (c Compression) features() uint64 {
	return uint64(c.Reads | (1<<c.Writes&AllCodecs)<<writesShift)
}

func parseCompression(features uint64) Compression {
	c := Compression{Reads: Codecs(features) & AllCodecs}
	switch writes := Codecs(features >> writesShift); {
	case writes&(1<<Zstd) != 0:
		c.Writes = Zstd
	case writes&(1<<S2) != 0:
		c.Writes = S2
	}
	return c
}
