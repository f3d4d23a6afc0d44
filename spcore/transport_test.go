package spcore_test

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func identity(ca, id kit.Identity) spcore.TLSConfig {
	return spcore.TLSConfig{CAFile: ca.CertFile, CertFile: id.CertFile, KeyFile: id.KeyFile}
}

func TestTLSFaultsLogTheirReason(t *testing.T) {
	ca, foreign := kit.NewCA(t), kit.NewCA(t)
	good := identity(ca, ca.Issue(t, "localhost", time.Hour))
	stranger := identity(ca, foreign.Issue(t, "localhost", time.Hour))
	expired := identity(ca, ca.Issue(t, "localhost", -time.Hour))
	for name, c := range map[string]struct {
		listener, dialer spcore.TLSConfig
		want             []string
	}{
		"server of a wrong CA": {stranger, good, []string{"dial failed", "unknown authority"}},
		"system roots":         {good, spcore.TLSConfig{}, []string{"dial failed", "unknown authority"}},
		"wrong name":           {identity(ca, ca.Issue(t, "elsewhere", time.Hour)), good, []string{"dial failed", "another name"}},
		"expired server":       {expired, good, []string{"dial failed", "has expired"}},
		"client of a wrong CA": {good, stranger, []string{"peer refused:", "unknown authority"}},
		"expired client":       {good, expired, []string{"peer refused:", "has expired"}},
		"no certificate":       {good, spcore.TLSConfig{CAFile: ca.CertFile}, []string{"peer refused:", "showed no certificate"}},
	} {
		for _, scheme := range []string{"tls+tcp", "wss"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				log := kit.NewLog(t)
				pull := newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: c.listener, Logger: log.Logger()}})
				push := newPush(t, spcore.PushConfig{Options: spcore.Options{TLS: c.dialer, Logger: log.Logger()}})
				check(t, push.Dial(listen(t, pull, scheme+"://127.0.0.1:0")))
				log.Await(t, c.want...)
				is.New(t).Equal(log.Count("link up"), 0)
			})
		}
	}
}

func TestTLSNames(t *testing.T) {
	ca := kit.NewCA(t)
	client := identity(ca, ca.Issue(t, "sender-1", time.Hour))
	client.ServerName = "worker"
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: identity(ca, ca.Issue(t, "worker", time.Hour))}})
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{TLS: client}})
	connect(t, push, pull, "tls+tcp://127.0.0.1:0")
	sendNumbers(t, push, 0, 1)
	is.New(t).Equal(recvUnconfirmed(t, pull, 1)[0].Peer().Name, "sender-1")
}

func TestOldTLSIsRefused(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: mutualTLS(t)}})
	old := &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11, InsecureSkipVerify: true}
	err := tls.Client(dialRaw(t, listen(t, pull, "tls+tcp://127.0.0.1:0")), old).Handshake()
	is.New(t).True(err != nil && strings.Contains(err.Error(), "protocol version"))
}

func TestRenewedCertificateIsPickedUp(t *testing.T) {
	is, log, ca := is.New(t), kit.NewLog(t), kit.NewCA(t)
	old, renewed := ca.Issue(t, "localhost", -time.Hour), ca.Issue(t, "localhost", time.Hour)
	// Keys are all of one size, and some deployments give every file one time.
	for _, file := range []string{old.CertFile, old.KeyFile, renewed.CertFile, renewed.KeyFile} {
		is.NoErr(os.Chtimes(file, time.Unix(1, 0), time.Unix(1, 0)))
	}
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: identity(kit.Identity{}, old), Logger: log.Logger()}})
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{TLS: spcore.TLSConfig{CAFile: ca.CertFile}, Logger: log.Logger()}})
	is.NoErr(push.Dial(listen(t, pull, "tls+tcp://localhost:0")))
	log.Await(t, "has expired")
	is.NoErr(os.Rename(renewed.CertFile, old.CertFile))
	log.Await(t, "keeping the previous ones") // the key does not match yet
	is.NoErr(os.Rename(renewed.KeyFile, old.KeyFile))
	is.NoErr(push.WaitPeers(kit.Context(t), 1))
}

func TestSecretsStayOutOfLogsAndErrors(t *testing.T) {
	is, log := is.New(t), kit.NewLog(t)
	_, err := spcore.NewPullSocket(spcore.PullConfig{Options: spcore.Options{TLS: spcore.TLSConfig{
		CertFile: "missing.pem", KeyFile: "-----BEGIN PRIVATE KEY-----secret",
	}}})
	is.True(err != nil && !strings.Contains(err.Error(), "secret"))

	options := spcore.Options{Logger: log.Logger()}
	push, pull := newPush(t, spcore.PushConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options})
	address := listen(t, pull, "ws://127.0.0.1:0/right")
	is.NoErr(push.Dial(address + "?token=secret"))
	is.NoErr(push.Dial(strings.Replace(address, "right", "wrong", 1) + "?token=secret"))
	is.NoErr(push.Dial(strings.Replace(listen(t, pull, loopback), "tcp", "ws", 1) + "?token=secret"))
	log.Await(t, "link up")
	log.Await(t, "HTTP status 404")
	kit.Eventually(t, "both bad dials are logged", func() bool { return log.Count("dial failed") >= 2 })
	is.Equal(log.Count("secret"), 0)
}

func TestWebSocketRefusesAForeignOrigin(t *testing.T) {
	is := is.New(t)
	address := listen(t, newPull(t, spcore.PullConfig{}), "ws://127.0.0.1:0/work")
	client := &http.Client{Transport: new(http.Transport)}
	defer client.CloseIdleConnections()
	for origin, want := range map[string]int{
		"https://elsewhere.example":               http.StatusForbidden,
		strings.Replace(address, "ws", "http", 1): http.StatusSwitchingProtocols,
	} {
		conn, response, _ := websocket.Dial(kit.Context(t), address, &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
			HTTPClient: client, HTTPHeader: http.Header{"Origin": {origin}}, Subprotocols: []string{"pull.sp.nanomsg.org"},
		})
		is.Equal(response.StatusCode, want)
		if conn != nil {
			is.NoErr(conn.CloseNow())
		}
	}
}

func TestIPCReplacesOnlyAStaleSocket(t *testing.T) {
	is := is.New(t)
	t.Chdir(kit.ShortDir(t))
	crashed, err := net.ListenUnix("unix", &net.UnixAddr{Name: "stale"})
	is.NoErr(err)
	crashed.SetUnlinkOnClose(false)
	crashed.Close()
	pull := newPull(t, spcore.PullConfig{})
	is.NoErr(pull.Listen("ipc://stale"))

	other := newPull(t, spcore.PullConfig{})
	err = other.Listen("ipc://stale")
	is.True(err != nil && strings.Contains(err.Error(), "another program listens"))
	push := newPush(t, spcore.PushConfig{})
	absolute, _ := filepath.Abs("stale")
	is.NoErr(push.Dial("ipc://" + absolute))
	sendNumbers(t, push, 0, 1)
	expectNumbers(t, pull, 0, 1)

	is.NoErr(os.WriteFile("file", []byte("precious"), 0o600))
	err = other.Listen("ipc://file")
	is.True(err != nil && strings.Contains(err.Error(), "not a socket"))
	kept, _ := os.ReadFile("file")
	is.Equal(string(kept), "precious")

	is.NoErr(pull.Close())
	_, err = os.Stat("stale")
	is.True(errors.Is(err, fs.ErrNotExist))
}

func TestOwnShutdownIsNotLoggedAsALoss(t *testing.T) {
	log := kit.NewLog(t)
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{Logger: log.Logger()}})
	connect(t, push, newPull(t, spcore.PullConfig{}), "ws://127.0.0.1:0")
	fill(t, push, 10_000)
	abort(push)
	is.New(t).Equal([]int{log.Count("link closed"), log.Count("link lost")}, []int{1, 0})
}
