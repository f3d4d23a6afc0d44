package transport

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// certificateName is what a peer is called.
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

// certificateNames returns the common name and all alternative names.
func certificateNames(cert *x509.Certificate) []string {
	names := slices.Concat([]string{certificateName(cert)}, cert.DNSNames, cert.EmailAddresses)
	for _, ip := range cert.IPAddresses {
		names = append(names, ip.String())
	}
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	return slices.Compact(names)
}

// allowedNames are the names of which a peer's certificate must have one.
type allowedNames []string

func parseAllowedNames(names []string) (allowedNames, error) {
	allowed := slices.Clone(names)
	for i, name := range allowed {
		if rest := strings.TrimPrefix(name, "*."); rest == "" || strings.Contains(rest, "*") {
			return nil, fmt.Errorf("the TLS allowedNames has %q; write a whole name, or * for its first label, as in *.workers.example", name)
		}
		if ip, err := netip.ParseAddr(name); err == nil {
			allowed[i] = ip.String()
		}
	}
	return allowed, nil
}

func (allowed allowedNames) check(state tls.ConnectionState) error {
	var names []string
	if len(state.VerifiedChains) > 0 {
		names = certificateNames(state.VerifiedChains[0][0])
	}
	for _, pattern := range allowed {
		if slices.ContainsFunc(names, func(name string) bool { return nameMatches(pattern, name) }) {
			return nil
		}
	}
	return &TLSError{
		Reason: "the peer's certificate has none of the allowed names; to let it in, add one of its names to tls.allowedNames",
		Err:    fmt.Errorf("its verified names are %q", names),
	}
}

func nameMatches(pattern, name string) bool {
	if strings.Contains(name, "://") {
		return pattern == name // letter case counts in a URI's path
	}
	if domain, wild := strings.CutPrefix(pattern, "*."); wild {
		label, rest, _ := strings.Cut(name, ".")
		if label == "" || strings.Contains(label, "@") {
			return false
		}
		pattern, name = domain, rest
	}
	// The lengths keep letters such as the Kelvin sign from passing as ASCII.
	return len(pattern) == len(name) && strings.EqualFold(pattern, name)
}
