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
	config := c.restricted(c.config(), false)
	config.ServerName = cmp.Or(c.settings.ServerName, config.ServerName, host)
	return secure(ctx, conn, tls.Client(conn.Stream, config))
}

func (c *Credentials) secureAccepted(ctx context.Context, conn *Conn) error {
	config := c.restricted(c.config(), true)
	if choose := config.GetConfigForClient; choose != nil {
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			chosen, err := choose(hello)
			if chosen != nil {
				chosen = c.restricted(chosen, true)
			}
			return chosen, err
		}
	}
	return secure(ctx, conn, tls.Server(conn.Stream, config))
}

// restricted returns a copy of config with what holds for all our sessions.
func (c *Credentials) restricted(config *tls.Config, server bool) *tls.Config {
	config = config.Clone()
	// A ticket that reaches a sender which has already closed draws a TCP
	// reset, and that discards the messages it had not yet transmitted.
	config.SessionTicketsDisabled = config.SessionTicketsDisabled || server
	if len(c.allowed) == 0 {
		return config
	}
	next := config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := c.allowed.check(state); err != nil || next == nil {
			return err
		}
		return next(state)
	}
	return config
}

func secure(ctx context.Context, conn *Conn, session *tls.Conn) error {
	if err := session.HandshakeContext(ctx); err != nil {
		return explainTLS(hungUp(err))
	}
	if chains := session.ConnectionState().VerifiedChains; len(chains) > 0 {
		conn.PeerName = certificateName(chains[0][0])
	}
	conn.Stream = tlsStream{session, conn.Stream}
	return nil
}

// explainTLS wraps err in a TLSError if it comes from TLS.
func explainTLS(err error) error {
	var reason string
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	remote, isNet := errors.AsType[*net.OpError](err)
	misnamed, isMisnamed := errors.AsType[x509.HostnameError](err)
	switch {
	case strings.Contains(err.Error(), "insecure algorithm"): // only a hint in the text of the next case
		reason = "the peer's certificate is signed with SHA-1 or MD5; issue it again with SHA-256"
	case errors.As(err, new(x509.UnknownAuthorityError)):
		reason = "the peer's certificate comes from an unknown authority; put its CA in the TLS caFile, and any intermediate in the peer's certFile"
	case isMisnamed && len(misnamed.Certificate.DNSNames)+len(misnamed.Certificate.IPAddresses) == 0:
		reason = "the peer's certificate has no subject alternative name (SAN) for a host, and a common name does not count; " +
			"issue it again with one, as with openssl req -addext subjectAltName=DNS:name and openssl x509 -copy_extensions copy"
	case isMisnamed:
		reason = "the peer's certificate is for another name; dial that name, or set the TLS serverName"
	case isInvalid && invalid.Reason == x509.Expired:
		reason = "the peer's certificate has expired or is not yet valid; renew it, or correct the clock"
	case isInvalid && invalid.Reason == x509.IncompatibleUsage:
		reason = "the peer's certificate is not for its role; a listener's extendedKeyUsage needs serverAuth, and a dialer's clientAuth"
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
