package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
)

var errNoCertificate = errors.New("a TLS listener needs a certificate: set the TLS certFile and keyFile")

// TLSFiles names the PEM files of a socket, and the name that it expects of servers.
type TLSFiles struct {
	CAFile, CertFile, KeyFile, ServerName string
}

// Credentials is what TLSFiles hold now. It reads them again when they change.
type Credentials struct {
	files TLSFiles
	// onStale hears of files that changed and cannot be used. The last good ones stay in use.
	onStale func(error)

	mu      sync.Mutex
	seen    fingerprint
	current keys
}

type fingerprint [3][sha256.Size]byte

type keys struct {
	roots        *x509.CertPool
	certificates []tls.Certificate
}

// LoadCredentials reads the files for the first time.
func LoadCredentials(files TLSFiles, onStale func(error)) (*Credentials, error) {
	if (files.CertFile == "") != (files.KeyFile == "") {
		return nil, errors.New("the TLS certFile and keyFile go together: set both or neither")
	}
	c := &Credentials{files: files, onStale: onStale, seen: files.fingerprint()}
	var err error
	c.current, err = files.load()
	return c, err
}

// HasCertificate reports whether the socket can act as a TLS server.
func (c *Credentials) HasCertificate() bool { return c.files.CertFile != "" }

func (c *Credentials) hasCA() bool { return c.files.CAFile != "" }

func (c *Credentials) keys() keys {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := c.files.fingerprint(); now != c.seen {
		c.seen = now
		if renewed, err := c.files.load(); err != nil {
			c.onStale(err)
		} else {
			c.current = renewed
		}
	}
	return c.current
}

// fingerprint changes when a file's contents do. Size and time would not tell:
// a new key is as long as the old one, and may be given the same time.
func (f TLSFiles) fingerprint() (sum fingerprint) {
	for i, path := range []string{f.CAFile, f.CertFile, f.KeyFile} {
		// A pipe can be read only once.
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			pem, _ := os.ReadFile(path) // load reports the error
			sum[i] = sha256.Sum256(pem)
		}
	}
	return sum
}

func (f TLSFiles) load() (k keys, err error) {
	if f.CAFile != "" {
		pem, err := readPEM("caFile", f.CAFile)
		if err != nil {
			return keys{}, err
		}
		k.roots = x509.NewCertPool()
		if !k.roots.AppendCertsFromPEM(pem) {
			return keys{}, fmt.Errorf("the TLS caFile %q holds no PEM certificate", f.CAFile)
		}
	}
	if f.CertFile == "" {
		return k, nil
	}
	certPEM, certErr := readPEM("certFile", f.CertFile)
	keyPEM, keyErr := readPEM("keyFile", f.KeyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return keys{}, err
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return keys{}, fmt.Errorf("the TLS certFile %q and keyFile %q are not a PEM certificate and its key: %w", f.CertFile, f.KeyFile, err)
	}
	k.certificates = []tls.Certificate{pair}
	return k, nil
}

func readPEM(setting, path string) ([]byte, error) {
	// A pasted key must not reach the log as part of a "no such file" error.
	if strings.Contains(path, "-----BEGIN") || strings.Contains(path, "\n") {
		return nil, fmt.Errorf("the TLS %s holds PEM text; save that to a file and give the path", setting)
	}
	pem, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("the TLS %s cannot be read: %w", setting, err)
	}
	return []byte(strings.TrimPrefix(string(pem), "\uFEFF")), nil
}
