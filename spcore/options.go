package spcore

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// maxMessageSize is the ceiling on Options.MaxMessageSize.
const maxMessageSize = 1 << 30

// Options holds what all socket types can be told. A zero field means its default.
type Options struct {
	// Name says who this socket is, across restarts, to peers on acknowledged
	// links. It has up to 255 bytes. A sender that sees a lost receiver come back
	// by name need not wait out [PushConfig.Grace]. Default: none.
	Name string

	// CPUs starts one poller for each entry: a thread, pinned to that CPU, that reads
	// and writes. TCP and ipc connections go to the pollers in turn; TLS, WebSocket and
	// inproc connections run on goroutines. Other systems than Linux log a
	// warning and run unpinned.
	CPUs []int
	// BusyPoll is how long a receiver or a pinned poller spins before it sleeps.
	// It trades CPU time for latency.
	BusyPoll time.Duration

	// MaxMessageSize is the largest message to send or receive, up to 1 GiB.
	// Default 16 MiB, which is also about the most an acknowledged link carries.
	MaxMessageSize int
	// Content lets larger messages than MaxMessageSize in on some acknowledged links.
	Content ContentLimit
	// MaxQueueBytes bounds the messages that the socket holds, over all its
	// peers. One message or one read may pass it, and each peer may also have one
	// message half received. Default 64 MiB.
	MaxQueueBytes int
	// MaxPeers is the number of links above which listeners turn peers away. Default 1024.
	MaxPeers int

	// HandshakeTimeout limits connecting, and then the handshake. Default 10 s.
	HandshakeTimeout time.Duration
	// PeerTimeout is the silence that ends an acknowledged link, and how long a
	// plain PULL peer may read nothing while it holds up others. Default 15 s.
	PeerTimeout time.Duration
	// DrainTimeout limits Close, for a sender from the last time that a peer took
	// something. Default 10 s.
	DrainTimeout time.Duration
	// ReconnectMin and ReconnectMax bound the jittered, doubling pause between
	// dials. Defaults 50 ms and 2 s.
	ReconnectMin, ReconnectMax time.Duration
	// DiscoveryInterval is the time between look-ups of a dns+ address. New IP
	// addresses are dialed, links to vanished ones finish their work and end, and
	// a look-up that fails changes nothing. Default 10 s.
	DiscoveryInterval time.Duration
	// LazyDial puts off dialing until the first send, receive or WaitPeers.
	LazyDial bool

	// Compression applies to what this socket sends on acknowledged links, to
	// peers that can read it. Every socket reads all kinds. A link that is
	// compressed in either direction runs on goroutines, as with TLS.
	Compression Compression

	// SocketBufferSize is the size asked of the kernel for each direction of a
	// connection. Linux grows it from there on an acknowledged link to another
	// host. Default 1 MiB.
	SocketBufferSize int
	// IPCMode is the permission of the socket files that Listen makes. Default 0600.
	IPCMode fs.FileMode
	// TLS applies to tls+tcp:// and wss:// addresses.
	TLS TLSConfig
	// AllowedNames, if not empty, lets in only TLS peers whose certificate has one
	// of these as its common name or as an alternative name. A first label of *
	// stands for any one label. A listener must then demand client certificates.
	AllowedNames []string
	// Origins names the pages that may open a WebSocket to a listener, besides
	// those of its own host: "https://app.example", "*.example", "localhost:*",
	// "null" for local files, or "*" for all.
	Origins []string

	// OnPeer, if set, hears of each link as it comes up and after it has ended.
	// It runs on the link's own goroutine, which waits for it, so calls for
	// different links can overlap. It may call the socket, but not Close,
	// Shutdown or Remove, which would wait for it in turn.
	OnPeer func(PeerEvent)
	// Logger hears of links and of faults, at a limited rate. It must not call
	// the socket. Default: no logging.
	Logger *slog.Logger
}

// TLSConfig names files in PEM or DER form. When they change, later connections
// use the new contents.
type TLSConfig struct {
	// CAFile holds the authorities to trust. A dialer without one trusts the
	// system's. A listener with one demands client certificates.
	CAFile string
	// CertFile and KeyFile identify this socket. A listener needs them. KeyFile
	// may be left out if CertFile holds the key too.
	CertFile, KeyFile string
	// ServerName is the name that a dialer expects. Default: the address's host.
	ServerName string
	// KeyPassword opens an encrypted key.
	KeyPassword string
	// Config, if set, takes the place of the files. Each connection uses a copy,
	// in which a dialer fills in an empty ServerName and a listener turns session
	// tickets off. Do not change it afterwards.
	Config *tls.Config
}

// AckMode says which kinds of link a PUSH or PULL socket makes.
type AckMode int

const (
	// AcksOff speaks plain SP only.
	AcksOff AckMode = iota
	// AcksAuto makes an acknowledged link with a peer that can, and a plain one otherwise.
	AcksAuto
	// AcksRequired refuses plain peers.
	AcksRequired
)

// AllowedCPUs returns the CPUs that [Options.CPUs] may name. It returns
// [errors.ErrUnsupported] on systems that cannot pin.
func AllowedCPUs() ([]int, error) { return poller.AllowedCPUs() }

// CheckListen returns the error that Listen would give for the form of address,
// and whether the address uses TLS. It opens nothing.
func CheckListen(address string) (usesTLS bool, err error) {
	a, err := transport.Parse(address, true)
	return a.TLS, err
}

// CheckDial is [CheckListen] for Dial.
func CheckDial(address string) (usesTLS bool, err error) {
	a, err := transport.Parse(address, false)
	return a.TLS, err
}

// resolved checks o and fills in its defaults.
func (o Options) resolved() (Options, error) {
	o.CPUs = slices.Clone(o.CPUs)
	o.MaxMessageSize = cmp.Or(o.MaxMessageSize, 16<<20)
	o.MaxQueueBytes = cmp.Or(o.MaxQueueBytes, 64<<20)
	o.MaxPeers = cmp.Or(o.MaxPeers, 1024)
	o.HandshakeTimeout = cmp.Or(o.HandshakeTimeout, 10*time.Second)
	o.PeerTimeout = cmp.Or(o.PeerTimeout, 15*time.Second)
	o.DrainTimeout = cmp.Or(o.DrainTimeout, 10*time.Second)
	o.ReconnectMax = cmp.Or(o.ReconnectMax, max(2*time.Second, o.ReconnectMin))
	o.ReconnectMin = cmp.Or(o.ReconnectMin, min(50*time.Millisecond, o.ReconnectMax))
	o.DiscoveryInterval = cmp.Or(o.DiscoveryInterval, 10*time.Second)
	o.SocketBufferSize = cmp.Or(o.SocketBufferSize, 1<<20)
	o.IPCMode = cmp.Or(o.IPCMode, 0o600)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))

	errs := []error{
		within("the length of Name", len(o.Name), 0, wire.MaxName),
		notNegative("BusyPoll", o.BusyPoll),
		within("MaxMessageSize", o.MaxMessageSize, 1, maxMessageSize),
		notNegative("Content.Size", o.Content.Size),
		notNegative("MaxQueueBytes", o.MaxQueueBytes),
		notNegative("MaxPeers", o.MaxPeers),
		notNegative("HandshakeTimeout", o.HandshakeTimeout),
		notNegative("PeerTimeout", o.PeerTimeout),
		notNegative("DrainTimeout", o.DrainTimeout),
		notNegative("DiscoveryInterval", o.DiscoveryInterval),
		within("ReconnectMin", o.ReconnectMin, 1, o.ReconnectMax),
		within("SocketBufferSize", o.SocketBufferSize, 1, maxMessageSize),
		within("Compression", o.Compression, CompressionOff, CompressionS2),
		within("IPCMode", o.IPCMode, 1, fs.ModePerm),
	}
	for i, cpu := range o.CPUs {
		if slices.Contains(o.CPUs[:i], cpu) {
			errs = append(errs, fmt.Errorf("spcore: CPUs names %d twice; each CPU gets one poller", cpu))
		}
	}
	return o, errors.Join(errs...)
}

func notNegative[T ~int | ~int64](name string, value T) error {
	if value < 0 {
		return fmt.Errorf("spcore: %s is %v; it must not be negative", name, value)
	}
	return nil
}

func within[T cmp.Ordered](name string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("spcore: %s is %v; it must be from %v to %v", name, value, least, most)
	}
	return nil
}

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

// ContentLimit is a limit on what a message stands for, for a PUSH and a PULL
// application whose encoding adds to that. If both ends of a link have one, the
// receiver's MaxMessageSize gives way to a message of up to Size bytes, and to one
// of up to twice that with content of up to Size. Other peers are held to MaxMessageSize.
type ContentLimit struct {
	// Size is the largest content. Default: MaxMessageSize alone decides.
	Size int
	// Measure returns the size of a message's content. A sender calls it, under
	// the socket's lock, only for messages above Size. Default: they are too large.
	Measure func(header, data []byte) int
}
