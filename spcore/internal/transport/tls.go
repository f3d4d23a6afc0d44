package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"
)

// TLSError is a failed TLS handshake with its reason in plain words.
type TLSError struct {
	// Reason is one of a few fixed texts.
	Reason string
	Err    error
}

func (e *TLSError) Error() string { return fmt.Sprintf("%s (%v)", e.Reason, e.Err) }
func (e *TLSError) Unwrap() error { return e.Err }

func (c *Credentials) secureDialed(ctx context.Context, conn *Conn, host string) error {
	k := c.keys()
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: k.roots, ServerName: cmp.Or(c.files.ServerName, host)}
	if k.certificates != nil {
		// Go would hold back a certificate from a CA that the server does not
		// list, and the server would log a missing one in place of a wrong one.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &k.certificates[0], nil
		}
	}
	return secure(ctx, conn, tls.Client(conn.Stream, config))
}

func (c *Credentials) secureAccepted(ctx context.Context, conn *Conn) error {
	k := c.keys()
	config := &tls.Config{
		MinVersion: tls.VersionTLS12, Certificates: k.certificates, ClientCAs: k.roots,
		// A ticket that reaches a sender which has already closed draws a TCP
		// reset, and that discards the messages it had not yet transmitted.
		SessionTicketsDisabled: true,
	}
	if k.roots != nil {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return secure(ctx, conn, tls.Server(conn.Stream, config))
}

func secure(ctx context.Context, conn *Conn, session *tls.Conn) error {
	if err := session.HandshakeContext(ctx); err != nil {
		return explainTLS(hungUp(err))
	}
	if chain := session.ConnectionState().PeerCertificates; len(chain) > 0 {
		conn.PeerName = certificateName(chain[0])
	}
	conn.Stream = tlsStream{session, conn.Stream}
	return nil
}

func certificateName(cert *x509.Certificate) string {
	switch {
	case cert.Subject.CommonName != "":
		return cert.Subject.CommonName
	case len(cert.DNSNames) > 0:
		return cert.DNSNames[0]
	case len(cert.URIs) > 0:
		return cert.URIs[0].String()
	}
	return cert.Subject.String()
}

// explainTLS wraps err in a TLSError if it comes from TLS.
func explainTLS(err error) error {
	var reason string
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	remote, isNet := errors.AsType[*net.OpError](err)
	switch {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		reason = "the peer's certificate comes from an unknown authority; put its CA in the TLS caFile"
	case errors.As(err, new(x509.HostnameError)):
		reason = "the peer's certificate is for another name; dial that name, or set the TLS serverName"
	case isInvalid && invalid.Reason == x509.Expired:
		reason = "the peer's certificate has expired or is not yet valid; renew it, or correct the clock"
	case errors.As(err, new(tls.RecordHeaderError)):
		reason = "the peer does not speak TLS; use the same scheme on both sides"
	case strings.Contains(err.Error(), "didn't provide a certificate"): // crypto/tls has no type for this
		reason = "the peer showed no certificate; give it a TLS certFile and keyFile"
	case isNet && remote.Op == "remote error":
		reason = "the peer refused our certificate or TLS version; its log has the reason"
	default:
		return err
	}
	return &TLSError{Reason: reason, Err: err}
}

// tlsStream is a TLS session that ends with the socket below it. It sends no
// close_notify: from a receiver, that would draw the same reset as a ticket.
// SP's framing shows a truncated message anyway.
type tlsStream struct {
	*tls.Conn
	raw Stream
}

func (s tlsStream) CloseWrite() error { return s.raw.CloseWrite() }
func (s tlsStream) Close() error      { return abort(s.raw) }
