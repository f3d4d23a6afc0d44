package settings

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// check checks settings such as "a=1; b=2" of a PULL socket, with defaults for the rest.
func check(t *testing.T, text string) (Socket, *Checker) {
	t.Helper()
	cfg := config.Config{"urls": "tcp://127.0.0.1:5555", "mode": "listen"}
	for pair := range strings.SplitSeq(text, "; ") {
		name, value, _ := strings.Cut(pair, "=")
		cfg[name] = value
	}
	c := NewChecker(WithGiven(t.Context(), cfg))
	for field := range reflect.TypeFor[Common]().Fields() {
		if name := field.Tag.Get("json"); cfg[name] == "" {
			cfg[name] = field.Tag.Get("default")
		}
	}
	var common Common
	is.New(t).NoErr(cfg.DecodeInto(&common))
	return common.Check(c, Pull, cfg["urls"], cfg["mode"], "4MB", Endpoints{}), c
}

func tlsFiles(t *testing.T) (spcore.TLSConfig, string) {
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	return spcore.TLSConfig{CAFile: ca.CertFile, CertFile: id.CertFile, KeyFile: id.KeyFile},
		"tls.caFile=" + ca.CertFile + "; tls.certFile=" + id.CertFile + "; tls.keyFile=" + id.KeyFile
}

func TestEverySettingReachesTheSocket(t *testing.T) {
	is := is.New(t)
	files, text := tlsFiles(t)
	socket, c := check(t, text+"; mode=Dial; urls=dns+tls+tcp://a:1 tcp://b:1; status.url=ws://*:1; acks=REQUIRED; maxInFlightBytes=1MiB; "+
		"drainTimeout=1s; workers.busyPoll=2s; maxPeers=7; handshakeTimeout=3s; peerTimeout=4s; reconnect.min=5s; reconnect.max=6s; "+
		"discovery.interval=7s; lazyDial=true; compression=ZSTD; name=w; socket.bufferSize=2KiB; ipc.mode=660; ws.origins=a.example b.example; "+
		"tls.keyPassword=p; tls.serverName=n; tls.allowedNames=Worker One, *.example")
	is.NoErr(c.Err())
	files.KeyPassword, files.ServerName = "p", "n"
	is.Equal(socket, Socket{
		Endpoints: Endpoints{URLs: []string{"dns+tls+tcp://a:1", "tcp://b:1"}},
		Status:    Endpoints{URLs: []string{"ws://*:1"}, Listen: true},
		Protocol:  Pull, Acks: spcore.AcksRequired,
		Options: spcore.Options{
			Name: "w", MaxMessageSize: 4e6, MaxQueueBytes: 1 << 20, DrainTimeout: time.Second, BusyPoll: 2 * time.Second, MaxPeers: 7,
			HandshakeTimeout: 3 * time.Second, PeerTimeout: 4 * time.Second, ReconnectMin: 5 * time.Second, ReconnectMax: 6 * time.Second,
			DiscoveryInterval: 7 * time.Second, LazyDial: true, Compression: spcore.CompressionZstd, SocketBufferSize: 2048, IPCMode: 0o660,
			Origins: []string{"a.example", "b.example"}, TLS: files, AllowedNames: []string{"Worker One", "*.example"},
		},
	})
}

func TestFaultsNameTheSettingAndTheFix(t *testing.T) {
	_, files := tlsFiles(t)
	secure := files + "; urls=wss://*:1; "
	for text, want := range map[string]string{
		"mode=bind":                                       `mode is "bind"; allowed: listen, dial; did you mean "listen"?`,
		"urls=dns+tcp://a:1":                              "mode: dial",
		"urls=tcp://a:1 b:1":                              "urls: address",
		"discovery.interval=5s":                           "applies only with a dns+ address",
		"ws.origins=*":                                    "applies only with a ws:// or wss:// address to listen on",
		"urls=ws://*:1; ws.origins=http://a/b":            `ws.origins: spcore: "http://a/b" is not the origin of a page`,
		"tls.keyPassword=secret":                          "tls.keyPassword: it is set, but no address uses TLS",
		"tls.allowedNames=a":                              "tls.allowedNames: it is set, but no address uses TLS",
		secure + "tls.allowedNames=,":                     "comma-separated names",
		secure + "tls.allowedNames=a*":                    "*.workers.example",
		secure + "tls.allowedNames=a; tls.caFile=":        "without tls.caFile",
		secure + "tls.keyFile=":                           "there is no keyFile",
		secure + "tls.certFile=":                          "set both or neither",
		"mode=dial; urls=wss://a; tls.keyPassword=secret": "no key to open",
	} {
		_, c := check(t, text)
		if err := c.Err(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %s and no secret", text, err, want)
		}
	}
}

func TestAllFaultsAreReportedAtOnce(t *testing.T) {
	_, c := check(t, "acks=maybe; maxPeers=0; ipc.mode=rw")
	is.New(t).Equal(strings.Count(c.Err().Error(), "allowed:"), 3)
}

func TestPeersToWaitForMustBePossible(t *testing.T) {
	for text, want := range map[string]string{
		"mode=listen":                                   "",
		"mode=dial; urls=dns+tcp://a:1":                 "",
		"mode=dial; urls=tcp://a:1,tcp://b:1,tcp://c:1": "",
		"mode=dial; urls=tcp://a:1,tcp://b:1":           "0 to 2, because mode dial makes one link to each address",
		"mode=listen; maxPeers=2":                       "0 to 2, because maxPeers",
	} {
		socket, c := check(t, text)
		c.Peers("minPeers", 3, 0, socket)
		if err := c.Err(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
