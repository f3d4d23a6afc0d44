package transport

import (
	"runtime"
	"strings"
	"testing"

	"github.com/matryer/is"
)

type addressCase struct {
	text   string
	listen bool
	want   string
}

var goodAddresses = []addressCase{
	{"tcp://127.0.0.1:5555", false, "tcp://127.0.0.1:5555"},
	{" TCP://localhost:5555/ ", false, "tcp://localhost:5555"},
	{"tcp://*:5555", true, "tcp://:5555"},
	{"tcp://:0", true, "tcp://:0"},
	{"tcp://:5555", false, "tcp://localhost:5555"},
	{"tcp4://worker_1.example:1", false, "tcp4://worker_1.example:1"},
	{"tcp6://[::1]:5555", true, "tcp6://[::1]:5555"},
	{"tcp://[fe80::1%eth0]:5555", false, "tcp://[fe80::1%eth0]:5555"},
	{"tcp://127.0.0.2;127.0.0.1:5555", false, "tcp://127.0.0.1:5555"},
	{"Tls+Tcp6://[::1]:5555", false, "tls+tcp6://[::1]:5555"},
	{"ws://example.com", false, "ws://example.com:80/"},
	{"wss4://example.com?token=secret", false, "wss4://example.com:443/"},
	{"ws://[::1]/a b", false, "ws://[::1]:80/a%20b"},
	{"ws://*:8080/Work", true, "ws://:8080/Work"},
	{"DNS+tls+tcp4://workers:5555", false, "dns+tls+tcp4://workers:5555"},
	{"ipc://relative/work.sock", true, "ipc://relative/work.sock"},
	{"UNIX:///tmp/Work.sock", false, "unix:///tmp/Work.sock"},
	{"inproc://any name?", true, "inproc://any name?"},
}

var badAddresses = []addressCase{
	{"127.0.0.1:5555", false, "no scheme"},
	{"udp://127.0.0.1:5555", false, `scheme "udp" is not supported`},
	{"tcp://127.0.0.1", false, "host:port"},
	{"tcp://::1:5555", false, "brackets"},
	{"tcp://127.0.0.1:0", false, "1 to 65535"},
	{"tcp://127.0.0.1:65536", true, "1 to 65535"},
	{"tcp://127.0.0.1:http", true, "1 to 65535"},
	{"tcp://*:5555", false, "cannot be dialed"},
	{"tcp4://[::1]:5555", false, "version"},
	{"tcp://eth0;127.0.0.1:5555", false, "interface"},
	{"tcp://127.0.0.1;127.0.0.1:5555", true, "only to dialing"},
	{"tcp://127.0.0.1:5555/path", false, "only ws://"},
	{"tcp://a b:1", false, "commas"},
	{"ws://user:secret@example.com/", false, "password"},
	{"ws://example.com/%zz?token=secret", false, "path"},
	{"dns+tcp://workers:5555", true, "cannot be listened on"},
	{"tls://a:1", false, `did you mean "tls+tcp"?`},
	{"dns+ipc://workers", false, "not supported"},
	{"ipc://", true, "no path"},
	{"ipc:///" + strings.Repeat("x", 120), true, "shorter"},
	{"tcp://a\x1b:1", false, "control"},
}

func TestParse(t *testing.T) {
	for _, c := range goodAddresses {
		if a, err := Parse(c.text, c.listen); err != nil || a.String() != c.want {
			t.Errorf("%q: got %q, %v; want %q", c.text, a, err, c.want)
		}
	}
	for _, c := range badAddresses {
		_, err := Parse(c.text, c.listen)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want an error with %q and no secret", c.text, err, c.want)
		}
	}
}

func TestAbstractNamesAreDecoded(t *testing.T) {
	is := is.New(t)
	a, err := Parse("abstract://a%00b", true)
	if runtime.GOOS != "linux" {
		is.True(err != nil)
		return
	}
	is.NoErr(err)
	is.Equal(a.target(), "@a\x00b")
}

func FuzzAddress(f *testing.F) {
	for _, c := range append(goodAddresses, badAddresses...) {
		f.Add(c.text, c.listen)
	}
	f.Fuzz(func(t *testing.T, text string, listen bool) {
		a, err := Parse(text, listen)
		if err != nil {
			return
		}
		again, err := Parse(a.String(), listen)
		if err != nil || again.target() != a.target() || again.Network != a.Network {
			t.Errorf("%q became %q, which gives %q, %v", text, a, again, err)
		}
	})
}
