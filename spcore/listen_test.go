package spcore_test

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func expectError(t testing.TB, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("got %v, want an error with %q", err, part)
	}
}

func TestListenerOnANameTakesAllItsAddresses(t *testing.T) {
	needIPv6(t)
	is, log := is.New(t), kit.NewLog(t)
	h := newHost(t, "::1", ip1, "192.0.2.1") // the last is not this machine's
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{Logger: log.Logger()}})
	address := listen(t, pull, "tcp://"+h.name+":0")
	for _, ip := range []string{ip1, "[::1]"} {
		write(t, dialAs(t, strings.Replace(address, h.name, ip, 1), wire.Push), framed(ip))
		is.Equal(recv(t, pull), ip)
	}
	is.Equal(log.Count("beyond loopback"), 0)

	expectError(t, pull.Listen(address), "already listens")
	is.NoErr(pull.Listen(strings.Replace(address, h.name, "[::1]", 1))) // as people had to write it
	expectError(t, newPull(t, spcore.PullConfig{}).Listen(strings.Replace(address, h.name, "[::1]", 1)), "already listens")
}

func TestNameWithATakenAddressIsRefused(t *testing.T) {
	kit.LinuxOnly(t)
	port, pull := freePort(t), newPull(t, spcore.PullConfig{})
	other, err := net.Listen("tcp", ip2+":"+port)
	check(t, err)
	defer other.Close()
	expectError(t, pull.Listen("tcp://"+newHost(t, ip1, ip2).name+":"+port), "in use")
	check(t, newPull(t, spcore.PullConfig{}).Listen("tcp://"+ip1+":"+port)) // nothing is left bound
}

func TestWebSocketPathsShareAPort(t *testing.T) {
	for _, scheme := range []string{"ws", "wss"} {
		t.Run(scheme, func(t *testing.T) {
			log := kit.NewLog(t)
			options := spcore.Options{TLS: mutualTLS(t), Logger: log.Logger()}
			first, second := newPull(t, spcore.PullConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options, Acks: spcore.AcksAuto})
			base := strings.TrimSuffix(listen(t, first, scheme+"://127.0.0.1:0/a"), "/a")
			listen(t, first, base+"/b")
			listen(t, second, base+"/c")
			expectError(t, second.Listen(base+"/a/"), "already listens")
			expectError(t, second.Listen(strings.Replace(base, scheme, "tcp", 1)), "one port takes one scheme")
			if scheme == "wss" {
				expectError(t, newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: mutualTLS(t)}}).Listen(base+"/d"), "other TLS settings")
			}

			reaches := func(path string, pull *spcore.PullSocket) {
				push := newPush(t, spcore.PushConfig{Options: options, Acks: spcore.AcksAuto})
				check(t, push.Dial(base+path))
				check(t, push.SendTimeout([]byte(path), kit.Timeout))
				is.New(t).Equal(recv(t, pull), path)
				check(t, push.Close())
			}
			reaches("/a", first)
			reaches("/b", first)
			reaches("/c", second)
			is.New(t).Equal(log.Count("WARN"), 0)

			check(t, first.Close())
			reaches("/c", second)
			check(t, newPush(t, spcore.PushConfig{Options: options}).Dial(base+"/a"))
			log.Await(t, "HTTP status 404")
		})
	}
}

func TestWebSocketOrigins(t *testing.T) {
	client := &http.Client{Transport: new(http.Transport)}
	defer client.CloseIdleConnections()
	for _, c := range []struct{ pattern, allowed, refused string }{
		{"https://App.example/", "https://app.example", "http://app.example https://app.example:8443 https://app.example.org https://xapp.example null"},
		{"https://app.example:443", "https://app.example", "https://app.example:444"},
		{"app.example", "http://app.example https://app.example", "https://a.app.example"},
		{"*.example", "https://a.example http://a.b.example", "https://example https://aexample https://a.example.org"},
		{"localhost:*", "http://localhost http://localhost:3000", "http://localhost.example"},
		{"http://[::1]:3000", "http://[::1]:3000", "http://[::1]"},
		{"null", "null file://", "https://app.example"},
		{"*", "null https://app.example:1", ""},
	} {
		log := kit.NewLog(t)
		pull := newPull(t, spcore.PullConfig{Options: spcore.Options{Origins: []string{c.pattern}, Logger: log.Logger()}})
		address := listen(t, pull, "ws://127.0.0.1:0/")
		ownHost := strings.Replace(address, "ws", "http", 1)
		for want, origins := range map[int]string{http.StatusSwitchingProtocols: c.allowed + " " + ownHost, http.StatusForbidden: c.refused} {
			for origin := range strings.FieldsSeq(origins) {
				conn, response, _ := websocket.Dial(kit.Context(t), address, &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
					HTTPClient: client, HTTPHeader: http.Header{"Origin": {origin}}, Subprotocols: []string{"pull.sp.nanomsg.org"},
				})
				if response.StatusCode != want {
					t.Errorf("%s against %s: got %d, want %d", origin, c.pattern, response.StatusCode, want)
				}
				if conn != nil {
					check(t, conn.CloseNow())
				} else {
					log.Await(t, "ws.origins", origin)
				}
			}
		}
	}
	for _, pattern := range []string{"", "https://app.example/page", "ws://app.example", "app*.example", "a b"} {
		_, err := spcore.NewPullSocket(spcore.PullConfig{Options: spcore.Options{Origins: []string{pattern}}})
		expectError(t, err, "as in https://app.example")
	}
}

func TestListenerRemovesOnlyItsOwnFile(t *testing.T) {
	is, dir := is.New(t), kit.ShortDir(t)
	t.Chdir(dir)
	old, successor := newPull(t, spcore.PullConfig{}), newPull(t, spcore.PullConfig{})
	for _, name := range []string{"socket", "file", "kept"} {
		listen(t, old, "ipc://"+name)
	}
	is.NoErr(errors.Join(os.Remove("socket"), os.Remove("file"), os.WriteFile("file", nil, 0o600)))
	listen(t, successor, "ipc://socket")
	t.Chdir(t.TempDir())
	is.NoErr(os.WriteFile("kept", nil, 0o600))

	is.NoErr(old.Close())
	for path, exists := range map[string]bool{
		"kept": true, filepath.Join(dir, "kept"): false, filepath.Join(dir, "socket"): true, filepath.Join(dir, "file"): true,
	} {
		_, err := os.Lstat(path)
		is.Equal(errors.Is(err, fs.ErrNotExist), !exists)
	}
}

func TestAbstractSocketByAccidentWorksAndWarns(t *testing.T) {
	kit.LinuxOnly(t)
	for prefix, warnings := range map[string]int{"ipc://@": 2, "unix://@": 2, "abstract://": 0} {
		log := kit.NewLog(t)
		options := spcore.Options{Logger: log.Logger()}
		connect(t, newPush(t, spcore.PushConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options}), prefix+rand.Text())
		is.New(t).Equal(log.Count("WARN", "abstract socket", "ipc.mode"), warnings)
	}
}
