// Package transport turns SP addresses into connections that have finished
// their handshake: it dials, listens, and negotiates the kind of link.
package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	inprocNetwork  = "inproc"
	discoverPrefix = "dns+"
)

// Address is a parsed SP address.
type Address struct {
	// Network is "tcp", "tcp4", "tcp6", "unix" or "inproc".
	Network   string
	TLS       bool
	WebSocket bool
	// Discover means that every address of the host is to be dialed; see [Address.At].
	Discover bool

	scheme string
	// host is empty for every interface. On unix and inproc it is the path or name.
	host   string
	port   uint16
	source netip.Addr // the local address to dial from, if any
	ip     netip.Addr // the one address of the host to dial, if any
	path   string     // WebSocket only, escaped
	query  string     // WebSocket only; may hold a secret
}

const schemes = "tcp, tls+tcp, ws, wss (each also with 4 or 6 appended, and for dialing with dns+ in front), ipc, unix, abstract or inproc"

// Parse reads an address for listening or for dialing. Its errors quote the
// address without any credentials or query.
func Parse(text string, listen bool) (Address, error) {
	text = strings.TrimSpace(text)
	a, err := parse(text, listen)
	if err != nil {
		return Address{}, fmt.Errorf("address %q: %w", redact(text), err)
	}
	return a, nil
}

func parse(text string, listen bool) (Address, error) {
	scheme, rest, ok := strings.Cut(text, "://")
	if !ok {
		return Address{}, errors.New("it has no scheme; write, for example, tcp://127.0.0.1:5555 or ipc:///tmp/work.sock")
	}
	if !utf8.ValidString(rest) || strings.ContainsFunc(rest, unicode.IsControl) {
		return Address{}, errors.New("it holds a control character or is not UTF-8")
	}
	a := Address{scheme: strings.ToLower(scheme)}
	switch a.scheme {
	case "ipc", "unix", "abstract", inprocNetwork:
		return a, a.parseLocal(rest)
	}
	var base, family string
	base, a.Discover = strings.CutPrefix(a.scheme, discoverPrefix)
	if strings.HasSuffix(base, "4") || strings.HasSuffix(base, "6") {
		base, family = base[:len(base)-1], base[len(base)-1:]
	}
	switch base {
	case "tcp", "tls+tcp", "ws", "wss":
	default:
		return Address{}, fmt.Errorf("the scheme %q is not supported; use %s%s", scheme, schemes, meantScheme(a.scheme))
	}
	if a.Discover && listen {
		return Address{}, fmt.Errorf("%s finds peers to dial, and cannot be listened on; dial it (mode: dial), or listen on %s://", discoverPrefix, base+family)
	}
	a.Network = "tcp" + family
	a.TLS = base == "tls+tcp" || base == "wss"
	a.WebSocket = base == "ws" || base == "wss"
	return a, a.parseRemote(rest, listen)
}

// meantScheme suggests what people mean by a scheme that does not exist.
func meantScheme(scheme string) string {
	for meant, typed := range map[string]string{
		"tcp": "tpc ctp tcpp tc sp nng nanomsg", "tls+tcp": "tls ssl tcps tcp+tls tls-tcp tlstcp tsl+tcp ssl+tcp",
		"ws": "http websocket", "wss": "https tls+ws ws+tls", "ipc": "icp file uds", "inproc": "inprc in-proc",
		"dns+tcp": "dns tcp+dns dns-tcp", "dns+tls+tcp": "dns+tls dns+tcp+tls tls+dns+tcp",
	} {
		if slices.Contains(strings.Fields(typed), scheme) {
			return fmt.Sprintf("; did you mean %q?", meant)
		}
	}
	return ""
}

func (a *Address) parseLocal(name string) (err error) {
	a.Network, a.host = "unix", name
	switch {
	case name == "":
		return errors.New("it has no path or name after the scheme")
	case a.scheme == inprocNetwork:
		a.Network = inprocNetwork
		return nil
	case a.scheme == "abstract":
		if name, err = url.PathUnescape(name); err != nil {
			return fmt.Errorf("%w; write a literal %% as %%25", err)
		}
		a.host = "@" + name
	}
	linux := runtime.GOOS == "linux"
	if a.abstract() && !linux {
		return errors.New("abstract sockets exist only on Linux; use ipc:// with a path")
	}
	limit := 103
	if linux {
		limit = 107
	}
	if len(a.host) > limit {
		return fmt.Errorf("the path has %d bytes and the system allows %d; use a shorter or a relative one", len(a.host), limit)
	}
	return nil
}

func (a *Address) parseRemote(rest string, listen bool) error {
	authority, tail := rest, ""
	if i := strings.IndexAny(rest, "/?"); i >= 0 {
		authority, tail = rest[:i], rest[i:]
	}
	if strings.Contains(authority, "@") {
		return errors.New("a user name or password is not supported; use TLS client certificates")
	}
	if source, target, ok := strings.Cut(authority, ";"); ok {
		if listen {
			return errors.New("a source address (source;host) applies only to dialing")
		}
		var err error
		if a.source, err = netip.ParseAddr(strings.Trim(source, "[]")); err != nil && source != "*" {
			return errors.New("in source;host, an interface or host name as the source is not supported; give its IP address")
		}
		authority = target
	}
	if err := a.parseHostPort(authority, listen); err != nil {
		return err
	}
	if !a.WebSocket {
		if tail != "" && tail != "/" {
			return errors.New("only ws:// and wss:// addresses have a path or query")
		}
		return nil
	}
	u, err := url.ParseRequestURI("/" + strings.TrimPrefix(tail, "/"))
	if err != nil {
		return errors.New("the path is not valid in a URL; write special characters as %xx")
	}
	a.path, a.query = u.EscapedPath(), u.RawQuery
	return nil
}

func (a *Address) parseHostPort(authority string, listen bool) error {
	if a.WebSocket && (!strings.Contains(authority, ":") || strings.HasSuffix(authority, "]")) {
		if a.TLS {
			authority += ":443"
		} else {
			authority += ":80"
		}
	}
	host, port, err := net.SplitHostPort(authority)
	if err != nil {
		return errors.New("expected host:port, with an IPv6 address in brackets, as in [::1]:5555")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 && !listen {
		return errors.New("the port must be a number from 1 to 65535, or 0 to listen on a free one")
	}
	switch ip, err := netip.ParseAddr(host); {
	case host == "*" && !listen:
		return errors.New("* means every local interface and cannot be dialed; name a host, or listen")
	case host == "*":
		host = ""
	case host == "" && !listen:
		host = "localhost"
	case err == nil && (a.Network == "tcp4" && !ip.Is4() || a.Network == "tcp6" && ip.Is4()):
		return fmt.Errorf("the IP address is not of the version that %s:// demands", a.scheme)
	case err != nil && strings.ContainsFunc(host, notInHostName):
		return errors.New("the host is neither a name nor an IP address; separate several addresses with commas")
	}
	a.host, a.port = host, uint16(number)
	return nil
}

func notInHostName(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-._", r)
}

// redact drops the parts of a URL where people keep secrets.
func redact(text string) string {
	text, _, _ = strings.Cut(text, "?")
	scheme, rest, _ := strings.Cut(text, "://")
	if at := strings.LastIndex(rest, "@"); at > 0 && rest[0] != '/' {
		return scheme + "://***" + rest[at:]
	}
	return text
}

// String returns the address in canonical form, without its query.
func (a Address) String() string {
	switch {
	case a.scheme == "abstract":
		return "abstract://" + url.PathEscape(a.host[1:])
	case a.local():
		return a.scheme + "://" + a.host
	case a.ip.IsValid():
		return strings.TrimPrefix(a.scheme, discoverPrefix) + "://" + a.dialTarget() + a.path
	}
	return a.scheme + "://" + a.target() + a.path
}

// At returns the address that reaches the host at ip. TLS and HTTP still use the host's name.
func (a Address) At(ip netip.Addr) Address {
	a.Discover, a.ip = false, ip
	return a
}

// AbstractByAccident reports whether the address looks like a file's, and is not.
func (a Address) AbstractByAccident() bool { return a.abstract() && a.scheme != "abstract" }

// Bare reports whether a connection is a kernel socket with nothing on top.
func (a Address) Bare() bool { return !a.TLS && !a.WebSocket && a.Network != inprocNetwork }

func (a Address) local() bool    { return a.Network == "unix" || a.Network == inprocNetwork }
func (a Address) abstract() bool { return a.Network == "unix" && a.host[0] == '@' }

// target is the address as package net takes it.
func (a Address) target() string {
	if a.local() {
		return a.host
	}
	return net.JoinHostPort(a.host, strconv.Itoa(int(a.port)))
}

// dialTarget is target, narrowed by At.
func (a Address) dialTarget() string {
	if a.ip.IsValid() {
		return netip.AddrPortFrom(a.ip, a.port).String()
	}
	return a.target()
}
