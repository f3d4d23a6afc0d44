package settings

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Common holds the settings of both sides. The field comments are the user's reference.
type Common struct {
	// Who this is, across restarts, in the logs, status and metrics of its peers.
	// Give each worker its own. Empty means the host's name and the connector's ID.
	Name string `json:"name"`
	// `auto` makes acknowledged links where the peer can and plain ones
	// otherwise, `required` refuses plain peers, and `off` speaks plain SP only.
	Acks string `json:"acks" default:"auto"`
	// `zstd` or `s2` compresses what this side sends on acknowledged links. Set it
	// at the destination; a source reads either without being told.
	Compression string `json:"compression" default:"off"`
	// The most records that may be waiting for their ack.
	MaxInFlight int `json:"maxInFlight" default:"32768"`
	// The most bytes that may be queued or waiting for their ack.
	MaxInFlightBytes string `json:"maxInFlightBytes" default:"64MiB"`
	// How long a stop may take to deliver what is under way. For a destination it
	// counts from the last time that a worker took something.
	DrainTimeout time.Duration `json:"drainTimeout" default:"10s"`

	// CPUs that each get a pinned thread for reading and writing, as in `0,2-3`, or `auto` for
	// all. Linux only. Empty runs unpinned.
	WorkersCPUs string `json:"workers.cpus"`
	// How long to spin for the next message before sleeping.
	WorkersBusyPoll time.Duration `json:"workers.busyPoll" default:"0"`

	// The number of links above which new peers are turned away.
	MaxPeers int `json:"maxPeers" default:"1024"`
	// How long connecting, and then the handshake, may take.
	HandshakeTimeout time.Duration `json:"handshakeTimeout" default:"10s"`
	// The silence that ends an acknowledged link, and how long a plain worker may
	// read nothing while it holds up others.
	PeerTimeout time.Duration `json:"peerTimeout" default:"15s"`
	// The first pause before dialing again. Pauses double, with jitter.
	ReconnectMin time.Duration `json:"reconnect.min" default:"50ms"`
	// The longest pause before dialing again.
	ReconnectMax time.Duration `json:"reconnect.max" default:"2s"`
	// How often the name in a `dns+` address is looked up again.
	DiscoveryInterval time.Duration `json:"discovery.interval" default:"10s"`
	// Put off dialing until the first record is written, or first asked for.
	LazyDial bool `json:"lazyDial" default:"false"`
	// The kernel buffer for each direction of a connection. Linux grows it from
	// there on an acknowledged link to another host.
	SocketBufferSize string `json:"socket.bufferSize" default:"1MiB"`
	// The permissions, in octal, of the socket files made for `ipc://` addresses.
	IPCMode string `json:"ipc.mode" default:"0600"`
	// Web pages that may connect to a WebSocket listener, besides those of its own
	// host, such as `https://app.example,localhost:*`. `*` lets in all.
	WSOrigins string `json:"ws.origins"`

	// PEM file of the authorities to trust. A dialer without it trusts the
	// system's. A listener with it demands client certificates.
	TLSCAFile string `json:"tls.caFile"`
	// PEM file of this side's certificate. A TLS listener needs it.
	TLSCertFile string `json:"tls.certFile"`
	// PEM file of the certificate's private key, unless `tls.certFile` holds that too.
	TLSKeyFile string `json:"tls.keyFile"`
	// The password of an encrypted key.
	TLSKeyPassword string `json:"tls.keyPassword"`
	// Comma-separated names, such as `worker-1,*.workers.example`, of which a
	// peer's certificate must have one. Empty lets in any from a trusted authority.
	TLSAllowedNames string `json:"tls.allowedNames"`
	// The name that a dialer expects in the peer's certificate. Empty means the
	// host in the address.
	TLSServerName string `json:"tls.serverName"`

	// With `protocol: surveyor`, how long a survey takes replies.
	SurveyTime time.Duration `json:"survey.time" default:"1s"`

	// An SP address at which the connector answers any survey with its status.
	// Empty turns that off.
	StatusURL string `json:"status.url"`
	// A `host:port` at which to serve Prometheus metrics, under `/metrics`,
	// and the probes `/healthz` and `/readyz`. Empty turns that off.
	MetricsAddress string `json:"metrics.address"`
}

// The values of the protocol setting.
const (
	Pull       = "pull"
	Push       = "push"
	Pub        = "pub"
	Sub        = "sub"
	Req        = "req"
	Rep        = "rep"
	Surveyor   = "surveyor"
	Respondent = "respondent"
	Nack       = "nack"
)

// AckModes maps the values of the acks setting.
var AckModes = map[string]spcore.AckMode{"auto": spcore.AcksAuto, "required": spcore.AcksRequired, "off": spcore.AcksOff}

// Compressions maps the values of the compression setting.
var Compressions = map[string]spcore.Compression{"off": spcore.CompressionOff, "zstd": spcore.CompressionZstd, "s2": spcore.CompressionS2}

// Socket is the checked form of the settings that make a socket.
type Socket struct {
	Endpoints
	// Collectors is where the results of requests go, over acknowledged links.
	Collectors Endpoints
	// Status is where to answer surveys with the status.
	Status   Endpoints
	Protocol string
	Acks     spcore.AckMode
	// Options has no logger yet. Its MaxQueueBytes is maxInFlightBytes.
	Options spcore.Options
}

// Collects reports whether replies go on to collectors.
func (s *Socket) Collects() bool { return s.Protocol == Req && len(s.Collectors.URLs) > 0 }

// Check checks the common settings together with those that differ by side.
func (s *Common) Check(c *Checker, protocol, urls, mode, maxMessageSize string, collectors Endpoints) Socket {
	socket := Socket{
		Endpoints:  c.Endpoints("urls", urls, "mode", mode),
		Collectors: collectors,
		Status:     Endpoints{URLs: c.URLs("status.url", s.StatusURL), Listen: true},
		Protocol:   protocol,
		Acks:       AckModes[c.Word("acks", s.Acks, "auto", "required", "off")],
		Options: spcore.Options{
			Name:             cmp.Or(s.Name, c.defaultName),
			Compression:      Compressions[c.Word("compression", s.Compression, "off", "zstd", "s2")],
			BusyPoll:         s.WorkersBusyPoll,
			MaxMessageSize:   c.Size("maxMessageSize", maxMessageSize, "1", "1GiB"),
			MaxQueueBytes:    c.Size("maxInFlightBytes", s.MaxInFlightBytes, "1", "1TiB"),
			MaxPeers:         s.MaxPeers,
			HandshakeTimeout: s.HandshakeTimeout,
			PeerTimeout:      s.PeerTimeout,
			DrainTimeout:     s.DrainTimeout,
			ReconnectMin:     s.ReconnectMin,
			ReconnectMax:     s.ReconnectMax,
			LazyDial:         s.LazyDial,
			SocketBufferSize: c.Size("socket.bufferSize", s.SocketBufferSize, "1KiB", "1GiB"),
			TLS: spcore.TLSConfig{
				CAFile: c.Path("tls.caFile", s.TLSCAFile), CertFile: c.Path("tls.certFile", s.TLSCertFile), KeyFile: c.Path("tls.keyFile", s.TLSKeyFile),
				KeyPassword: s.TLSKeyPassword, ServerName: s.TLSServerName,
			},
			AllowedNames:      SplitLines(s.TLSAllowedNames),
			Origins:           SplitWords(s.WSOrigins),
			DiscoveryInterval: s.DiscoveryInterval,
		},
	}
	if len(s.Name) > maxName || spcore.Printable(s.Name) != s.Name {
		c.Fail("name", s.Name, "up to 255 bytes of printable text")
	}
	c.Number("maxInFlight", s.MaxInFlight, 1, math.MaxInt32)
	c.Number("maxPeers", s.MaxPeers, 1, math.MaxInt32)
	c.Duration("workers.busyPoll", s.WorkersBusyPoll, 0)
	c.Duration("drainTimeout", s.DrainTimeout, time.Millisecond)
	c.Duration("handshakeTimeout", s.HandshakeTimeout, time.Millisecond)
	c.Duration("peerTimeout", s.PeerTimeout, 50*time.Millisecond)
	c.Duration("reconnect.min", s.ReconnectMin, time.Millisecond)
	c.Duration("survey.time", s.SurveyTime, time.Millisecond)
	if s.ReconnectMax < s.ReconnectMin {
		c.Fail("reconnect.max", s.ReconnectMax.String(), "no less than reconnect.min, which is "+s.ReconnectMin.String())
	}

	var err error
	if socket.Options.CPUs, err = parseCPUs(s.WorkersCPUs); err != nil {
		c.Fail("workers.cpus", s.WorkersCPUs, err.Error())
	}
	bits, err := strconv.ParseUint(strings.TrimPrefix(s.IPCMode, "0o"), 8, 9)
	socket.Options.IPCMode = fs.FileMode(bits)
	if err != nil || bits == 0 {
		c.Fail("ipc.mode", s.IPCMode, "octal permissions up to 0777, such as 0600 or 0660")
	}
	if s.MetricsAddress != "" {
		_, port, _ := net.SplitHostPort(s.MetricsAddress)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			c.Fail("metrics.address", s.MetricsAddress, "host:port, such as 127.0.0.1:9464")
		}
	}

	pipeline := protocol == Pull || protocol == Push
	acked := (pipeline || socket.Collects()) && socket.Acks != spcore.AcksOff
	if socket.Collects() && !acked {
		c.Fail("acks", s.Acks, "auto or required, since the links at reply.urls are always acknowledged")
	}
	OnlyWith(c, pipeline || socket.Collects(), "protocol pull or push", "acks", strings.ToLower(s.Acks), "auto")
	OnlyWith(c, acked, "protocol pull or push, and acks auto or required, or with reply.urls", "compression", strings.ToLower(s.Compression), "off")
	OnlyWith(c, pipeline || acked, "protocol pull or push, or with reply.urls", "peerTimeout", s.PeerTimeout, 15*time.Second)
	OnlyWith(c, protocol == Surveyor, "protocol surveyor", "survey.time", s.SurveyTime, time.Second)
	c.Duration("discovery.interval", s.DiscoveryInterval, 10*time.Millisecond)
	for _, setting := range [][2]string{{"urls", urls}, {"status.url", s.StatusURL}, {"metrics.address", s.MetricsAddress}} {
		OnlyWith(c, protocol != Nack, "another protocol than nack", setting[0], setting[1], "")
	}
	if protocol == Nack {
		return socket
	}
	if len(socket.URLs) == 0 {
		c.Fail("urls", urls, "comma-separated SP addresses, such as tcp://127.0.0.1:5555")
	}
	s.checkAddresses(c, socket)
	return socket
}

func (s *Common) checkAddresses(c *Checker, socket Socket) {
	var usesTLS, servesTLS, servesWebSockets, discovers, faulty bool
	for _, set := range []struct {
		name string
		Endpoints
	}{{"urls", socket.Endpoints}, {"reply.urls", socket.Collectors}, {"status.url", socket.Status}} {
		secure, err := set.Check()
		c.Add(set.name, err)
		usesTLS, servesTLS, faulty = usesTLS || secure, servesTLS || secure && set.Listen, faulty || err != nil
		servesWebSockets, discovers = servesWebSockets || set.ServesWebSockets(), discovers || set.Discovers()
	}
	if faulty {
		return
	}
	OnlyWith(c, discovers, "a dns+ address, such as dns+tcp://workers:5555", "discovery.interval", s.DiscoveryInterval, 10*time.Second)
	OnlyWith(c, servesWebSockets, "a ws:// or wss:// address to listen on", "ws.origins", s.WSOrigins, "")
	if s.WSOrigins != "" {
		c.Add("ws.origins", tryOptions(spcore.Options{Origins: socket.Options.Origins}))
	}
	s.checkTLS(c, socket.Options, usesTLS, servesTLS)
}

func (s *Common) checkTLS(c *Checker, options spcore.Options, used, listens bool) {
	// The values are left out of these errors, in case one is a secret.
	for _, setting := range [][2]string{
		{"tls.caFile", s.TLSCAFile}, {"tls.certFile", s.TLSCertFile}, {"tls.keyFile", s.TLSKeyFile},
		{"tls.keyPassword", s.TLSKeyPassword}, {"tls.serverName", s.TLSServerName}, {"tls.allowedNames", s.TLSAllowedNames},
	} {
		if setting[1] != "" && !used {
			c.Add(setting[0], errors.New("it is set, but no address uses TLS; use tls+tcp:// or wss:// in urls, or remove it"))
		}
	}
	switch {
	case !used:
		return
	case s.TLSCertFile == "" && s.TLSKeyFile != "":
		c.Add("tls.certFile and tls.keyFile", errors.New("set both or neither"))
	case s.TLSCertFile == "" && listens:
		c.Add("tls.certFile and tls.keyFile", errors.New("a TLS listener needs both"))
	case s.TLSCertFile == "" && s.TLSKeyPassword != "":
		c.Add("tls.keyPassword", errors.New("there is no key to open; set tls.certFile and tls.keyFile, or remove it"))
	case cmp.Or(s.TLSCAFile, s.TLSCertFile) != "":
		c.Add("tls.caFile, tls.certFile or tls.keyFile", tryOptions(spcore.Options{TLS: options.TLS}))
	}
	switch {
	case s.TLSAllowedNames == "":
	case len(options.AllowedNames) == 0:
		c.Fail("tls.allowedNames", s.TLSAllowedNames, "comma-separated names, such as worker-1,*.workers.example")
	case listens && s.TLSCAFile == "":
		c.Add("tls.allowedNames", errors.New("without tls.caFile a listener asks for no certificate; set that to the authority of your peers"))
	default:
		c.Add("tls.allowedNames", tryOptions(spcore.Options{AllowedNames: options.AllowedNames}))
	}
}

// tryOptions returns the error that a socket would give for options.
func tryOptions(options spcore.Options) error {
	socket, err := spcore.NewPullSocket(spcore.PullConfig{Options: options})
	if err != nil {
		return err
	}
	return socket.Close()
}
