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
	// Comma-separated SP addresses, such as `tcp://127.0.0.1:5555` or
	// `ipc:///run/work.sock`.
	URLs string `json:"urls" validate:"required"`
	// `auto` makes acknowledged links where the peer can and plain ones
	// otherwise, `required` refuses plain peers, and `off` speaks plain SP only.
	Acks string `json:"acks" default:"auto"`
	// The most records that may be waiting for their ack.
	MaxInFlight int `json:"maxInFlight" default:"32768"`
	// The most bytes that may be queued or waiting for their ack.
	MaxInFlightBytes string `json:"maxInFlightBytes" default:"64MiB"`
	// How long a stop may take to deliver what is under way.
	DrainTimeout time.Duration `json:"drainTimeout" default:"10s"`

	// CPUs that each get a pinned transport worker, as in `0,2-3`, or `auto` for
	// all. Linux only. Empty runs unpinned.
	WorkersCPUs string `json:"workers.cpus"`
	// How long to spin for the next message before sleeping.
	WorkersBusyPoll time.Duration `json:"workers.busyPoll" default:"0"`

	// The number of links above which new peers are turned away.
	MaxPeers int `json:"maxPeers" default:"1024"`
	// How long connecting, and then the handshake, may take.
	HandshakeTimeout time.Duration `json:"handshakeTimeout" default:"10s"`
	// The silence that ends an acknowledged link.
	PeerTimeout time.Duration `json:"peerTimeout" default:"15s"`
	// The first pause before dialing again. Pauses double, with jitter.
	ReconnectMin time.Duration `json:"reconnect.min" default:"50ms"`
	// The longest pause before dialing again.
	ReconnectMax time.Duration `json:"reconnect.max" default:"2s"`
	// Put off dialing until the first record is written, or first asked for.
	LazyDial bool `json:"lazyDial" default:"false"`
	// The kernel buffer for each direction of a connection.
	SocketBufferSize string `json:"socket.bufferSize" default:"1MiB"`
	// The permissions, in octal, of the socket files made for `ipc://` addresses.
	IPCMode string `json:"ipc.mode" default:"0600"`

	// PEM file of the authorities to trust. A dialer without it trusts the
	// system's. A listener with it demands client certificates.
	TLSCAFile string `json:"tls.caFile"`
	// PEM file of this side's certificate. A TLS listener needs it.
	TLSCertFile string `json:"tls.certFile"`
	// PEM file of the certificate's private key.
	TLSKeyFile string `json:"tls.keyFile"`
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
)

// Endpoints says where a socket listens or dials.
type Endpoints struct {
	URLs   []string
	Listen bool
}

// Attach has s listen or dial at every address.
func (e Endpoints) Attach(s interface {
	Listen(address string) error
	Dial(address string) error
},
) error {
	attach := s.Dial
	if e.Listen {
		attach = s.Listen
	}
	for _, url := range e.URLs {
		if err := attach(url); err != nil {
			return err
		}
	}
	return nil
}

// Check checks the addresses, and reports whether any uses TLS.
func (e Endpoints) Check() (usesTLS bool, err error) {
	check := spcore.CheckDial
	if e.Listen {
		check = spcore.CheckListen
	}
	for _, url := range e.URLs {
		secure, urlErr := check(url)
		usesTLS, err = usesTLS || secure, errors.Join(err, urlErr)
	}
	return usesTLS, err
}

// AckModes maps the values of the acks setting.
var AckModes = map[string]spcore.AckMode{"auto": spcore.AcksAuto, "required": spcore.AcksRequired, "off": spcore.AcksOff}

// Socket is the checked form of the settings that make a socket.
type Socket struct {
	Endpoints
	Protocol string
	Acks     spcore.AckMode
	// Options has no logger yet. Its MaxQueueBytes is maxInFlightBytes.
	Options spcore.Options
}

// Check checks the common settings together with three whose defaults differ by side.
func (s *Common) Check(c *Checker, protocol, mode, maxMessageSize string) Socket {
	socket := Socket{
		Endpoints: Endpoints{URLs: SplitList(s.URLs), Listen: c.Word("mode", mode, "listen", "dial") == "listen"},
		Protocol:  protocol,
		Acks:      AckModes[c.Word("acks", s.Acks, "auto", "required", "off")],
		Options: spcore.Options{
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
			TLS:              spcore.TLSConfig{CAFile: s.TLSCAFile, CertFile: s.TLSCertFile, KeyFile: s.TLSKeyFile, ServerName: s.TLSServerName},
		},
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
	if socket.Options.IPCMode = fs.FileMode(bits); err != nil || bits == 0 {
		c.Fail("ipc.mode", s.IPCMode, "octal permissions up to 0777, such as 0600 or 0660")
	}
	if s.MetricsAddress != "" {
		_, port, _ := net.SplitHostPort(s.MetricsAddress)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			c.Fail("metrics.address", s.MetricsAddress, "host:port, such as 127.0.0.1:9464")
		}
	}

	pipeline := protocol == Pull || protocol == Push
	OnlyWith(c, pipeline, "protocol pull or push", "acks", strings.ToLower(s.Acks), "auto")
	OnlyWith(c, pipeline, "protocol pull or push", "peerTimeout", s.PeerTimeout, 15*time.Second)
	OnlyWith(c, protocol == Surveyor, "protocol surveyor", "survey.time", s.SurveyTime, time.Second)
	s.checkAddresses(c, socket.Endpoints)
	return socket
}

func (s *Common) checkAddresses(c *Checker, e Endpoints) {
	if len(e.URLs) == 0 {
		c.Fail("urls", s.URLs, "comma-separated SP addresses, such as tcp://127.0.0.1:5555")
	}
	dataTLS, dataErr := e.Check()
	c.Add("urls", dataErr)
	statusTLS, statusErr := Endpoints{URLs: SplitList(s.StatusURL), Listen: true}.Check()
	c.Add("status.url", statusErr)
	if dataErr != nil || statusErr != nil {
		return
	}
	// The values are left out of these errors, in case one is a pasted key.
	for name, value := range map[string]string{
		"tls.caFile": s.TLSCAFile, "tls.certFile": s.TLSCertFile, "tls.keyFile": s.TLSKeyFile, "tls.serverName": s.TLSServerName,
	} {
		if value != "" && !dataTLS && !statusTLS {
			c.Add(name, errors.New("it is set, but no address uses TLS; use tls+tcp:// or wss:// in urls, or remove it"))
		}
	}
	switch {
	case (s.TLSCertFile == "") != (s.TLSKeyFile == ""):
		c.Add("tls.certFile and tls.keyFile", errors.New("set both or neither"))
	case (dataTLS && e.Listen || statusTLS) && s.TLSCertFile == "":
		c.Add("tls.certFile and tls.keyFile", errors.New("a TLS listener needs both"))
	case (dataTLS || statusTLS) && cmp.Or(s.TLSCAFile, s.TLSCertFile) != "":
		c.Add("tls.caFile, tls.certFile or tls.keyFile", s.checkTLSFiles())
	}
}

// checkTLSFiles loads the files as a socket would.
func (s *Common) checkTLSFiles() error {
	files := spcore.TLSConfig{CAFile: s.TLSCAFile, CertFile: s.TLSCertFile, KeyFile: s.TLSKeyFile}
	socket, err := spcore.NewPullSocket(spcore.PullConfig{Options: spcore.Options{TLS: files}})
	if err != nil {
		return err
	}
	return socket.Close()
}
