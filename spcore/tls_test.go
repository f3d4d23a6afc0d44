package spcore_test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net"
	"net/url"
	"os"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// meet has a dialer try a listener, and waits for a line of their log.
func meet(t *testing.T, listener, dialer spcore.Options, want ...string) *kit.Log {
	t.Helper()
	log := kit.NewLog(t)
	listener.Logger, dialer.Logger = log.Logger(), log.Logger()
	push, pull := newPush(t, spcore.PushConfig{Options: dialer}), newPull(t, spcore.PullConfig{Options: listener})
	check(t, push.Dial(listen(t, pull, "tls+tcp://localhost:0")))
	log.Await(t, want...)
	return log
}

func TestUnfitCertificatesGetTheirOwnAdvice(t *testing.T) {
	ca := kit.NewCA(t)
	good := spcore.Options{TLS: identity(ca, ca.Issue(t, "localhost", time.Hour))}
	with := func(template x509.Certificate) spcore.Options {
		return spcore.Options{TLS: identity(ca, ca.Sign(t, template))}
	}
	only := func(usage x509.ExtKeyUsage) spcore.Options {
		return with(x509.Certificate{DNSNames: []string{"localhost"}, ExtKeyUsage: []x509.ExtKeyUsage{usage}})
	}
	log := meet(t, with(x509.Certificate{Subject: pkix.Name{CommonName: "localhost"}}), good, "dial failed", "subjectAltName=")
	is.New(t).Equal(log.Count("serverName"), 0) // which would not help
	weak := with(x509.Certificate{DNSNames: []string{"localhost"}, SignatureAlgorithm: x509.ECDSAWithSHA1})
	is.New(t).Equal(meet(t, weak, good, "dial failed", "SHA-1", "SHA-256").Count("caFile"), 0)
	meet(t, good, weak, "peer refused:", "SHA-1", "SHA-256")
	meet(t, only(x509.ExtKeyUsageClientAuth), good, "dial failed", "serverAuth")
	meet(t, good, only(x509.ExtKeyUsageServerAuth), "peer refused:", "clientAuth")
}

func TestAllowedNames(t *testing.T) {
	ca := kit.NewCA(t)
	server := identity(ca, ca.Issue(t, "localhost", time.Hour))
	client := spcore.Options{TLS: identity(ca, ca.Sign(t, x509.Certificate{
		Subject: pkix.Name{CommonName: "Sender One"}, DNSNames: []string{"a.senders.example", "*.wild.example"},
		IPAddresses: []net.IP{net.IPv6loopback}, EmailAddresses: []string{"a@mail.example"},
		URIs: []*url.URL{{Scheme: "spiffe", Host: "trust.example", Path: "/sender"}},
	}))}
	for _, name := range []string{"Sender One", "A.senders.example", "*.senders.example", "*.wild.example", "0:0::1", "a@mail.example", "spiffe://trust.example/sender"} {
		log := meet(t, spcore.Options{TLS: server, AllowedNames: []string{"other", name}}, client, "link up", "Sender One")
		is.New(t).Equal(log.Count("refused"), 0)
	}
	for _, name := range []string{"Sender", "senders.example", "*.example", "b.wild.example", "spiffe://trust.example/Sender", "*.example/sender"} {
		log := meet(t, spcore.Options{TLS: server, AllowedNames: []string{name}}, client, "peer refused:", "tls.allowedNames", "a.senders.example")
		log.Await(t, "dial failed")
		is.New(t).Equal(log.Count("link up"), 0)
	}

	client.AllowedNames = []string{"another"}
	meet(t, spcore.Options{TLS: server}, client, "dial failed", "tls.allowedNames")

	server.CAFile = ""
	unchecked := newPull(t, spcore.PullConfig{Options: spcore.Options{TLS: server, AllowedNames: []string{"a"}}})
	expectError(t, unchecked.Listen("wss://localhost:0"), "caFile")
	_, err := spcore.NewPullSocket(spcore.PullConfig{Options: spcore.Options{AllowedNames: []string{"worker-*"}}})
	expectError(t, err, "*.workers.example")
}

func TestCallersTLSConfig(t *testing.T) {
	is, files := is.New(t), mutualTLS(t)
	pair, pairErr := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	ca, caErr := os.ReadFile(files.CAFile)
	is.NoErr(errors.Join(pairErr, caErr))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert}
	options := func(c *tls.Config, names ...string) spcore.Options {
		return spcore.Options{TLS: spcore.TLSConfig{Config: c}, AllowedNames: names}
	}
	meet(t, options(config), options(config), "link up", "name=localhost")
	is.True(config.ServerName == "" && !config.SessionTicketsDisabled) // it is still the caller's

	// Neither check gets round the other.
	chooser := &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return config, nil }}
	meet(t, options(chooser, "another"), options(config), "peer refused:", "allowedNames")
	picky := config.Clone()
	picky.VerifyConnection = func(tls.ConnectionState) error { return errors.New("not today") }
	meet(t, options(picky, "localhost"), options(config), "peer refused:", "not today")

	files.Config = config
	_, err := spcore.NewPullSocket(spcore.PullConfig{Options: spcore.Options{TLS: files}})
	expectError(t, err, "one or the other")
}
