package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
)

// TLSSettings names the files of a socket, or holds the configuration that takes their place.
type TLSSettings struct {
	CAFile, CertFile, KeyFile, ServerName, KeyPassword string
	Config                                             *tls.Config
}

// Credentials is what TLSSettings stand for now. It reads the files again when they change.
type Credentials struct {
	settings TLSSettings
	allowed  allowedNames
	// onStale hears of files that changed and cannot be used. The last good ones stay in use.
	onStale func(error)

	mu      sync.Mutex
	seen    fingerprint
	current *tls.Config
}

type fingerprint [3][sha256.Size]byte

// LoadCredentials reads the files for the first time. With names, only peers
// whose certificate has one of them are let in.
func LoadCredentials(settings TLSSettings, names []string, onStale func(error)) (_ *Credentials, err error) {
	switch {
	case settings.Config != nil && settings.CAFile+settings.CertFile+settings.KeyFile+settings.KeyPassword != "":
		return nil, errors.New("the TLS Config takes the place of the files: set one or the other")
	case settings.CertFile == "" && settings.KeyFile+settings.KeyPassword != "":
		return nil, errors.New("the TLS certFile and keyFile go together: set both or neither")
	}
	c := &Credentials{settings: settings, onStale: onStale, seen: settings.fingerprint()}
	if c.allowed, err = parseAllowedNames(names); err != nil {
		return nil, err
	}
	c.current, err = settings.load()
	return c, err
}

// checkServer says why the socket cannot act as a TLS server.
func (c *Credentials) checkServer() error {
	switch config := c.config(); {
	case len(config.Certificates) == 0 && config.GetCertificate == nil && config.GetConfigForClient == nil:
		return errors.New("a TLS listener needs a certificate: set the TLS certFile and keyFile")
	case len(c.allowed) > 0 && !c.verifiesClients() && config.GetConfigForClient == nil:
		return errors.New("the TLS allowedNames need verified client certificates: set the TLS caFile")
	}
	return nil
}

func (c *Credentials) verifiesClients() bool {
	return c.config().ClientAuth == tls.RequireAndVerifyClientCert
}

func (c *Credentials) sameAs(other *Credentials) bool {
	return c.settings == other.settings && slices.Equal(c.allowed, other.allowed)
}

// config returns what the files hold now. The caller must not change it.
func (c *Credentials) config() *tls.Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := c.settings.fingerprint(); now != c.seen {
		c.seen = now
		if renewed, err := c.settings.load(); err != nil {
			c.onStale(err)
		} else {
			c.current = renewed
		}
	}
	return c.current
}

// fingerprint changes when a file's contents do. Size and time would not tell:
// a new key is as long as the old one, and may be given the same time.
func (f TLSSettings) fingerprint() (sum fingerprint) {
	for i, path := range []string{f.CAFile, f.CertFile, f.KeyFile} {
		// A pipe can be read only once.
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			pem, _ := os.ReadFile(path) // load reports the error
			sum[i] = sha256.Sum256(pem)
		}
	}
	return sum
}

func (f TLSSettings) load() (*tls.Config, error) {
	if f.Config != nil {
		return f.Config, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.CAFile != "" {
		roots, err := loadRoots(f.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs, config.ClientCAs, config.ClientAuth = roots, roots, tls.RequireAndVerifyClientCert
	}
	if f.CertFile != "" {
		pair, err := loadKeyPair(f.CertFile, f.KeyFile, f.KeyPassword)
		if err != nil && f.KeyFile == "" {
			return nil, fmt.Errorf("%w (there is no keyFile: set both or neither, unless the certFile holds the key too)", err)
		} else if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
		// Go would hold back a certificate from a CA that the server does not
		// list, and the server would log a missing one in place of a wrong one.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return config, nil
}

func loadRoots(path string) (*x509.CertPool, error) {
	file, err := readKeyFile("caFile", path)
	if err != nil {
		return nil, err
	}
	certs, err := file.certificates()
	roots := x509.NewCertPool()
	for _, cert := range certs {
		roots.AddCert(cert)
	}
	return roots, err
}
