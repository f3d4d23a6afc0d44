package transport

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/youmark/pkcs8"
)

var errWrongPassword = errors.New("is encrypted, and the TLS keyPassword does not open it")

// derType returns the PEM type that der would have, or "" if it is not known.
func derType(der []byte) string {
	var fields []asn1.RawValue
	if _, err := asn1.Unmarshal(der, &fields); err != nil || len(fields) < 2 {
		return ""
	}
	switch first, second := fields[0], fields[1]; {
	case first.Tag == asn1.TagOID:
		return "PKCS7"
	case first.Tag == asn1.TagInteger && string(first.Bytes) == "\x03":
		return "PKCS12"
	case first.Tag == asn1.TagInteger:
		return "PRIVATE KEY"
	case second.Tag == asn1.TagOctetString:
		return "ENCRYPTED PRIVATE KEY"
	case second.Tag == asn1.TagBitString:
		return "PUBLIC KEY"
	}
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return "CERTIFICATE REQUEST"
	}
	return "CERTIFICATE"
}

// certificates returns those in the file that can be used. There is at least one.
func (f *keyFile) certificates() (certs []*x509.Certificate, err error) {
	for _, block := range f.blocks {
		// A TRUSTED CERTIFICATE is not taken: what follows it may say that it is distrusted.
		if block.Type == "TRUSTED CERTIFICATE" {
			err = errors.New("it has OpenSSL's trust settings attached; remove them with: openssl x509 -in FILE -out plain.pem")
		}
		if block.Type != "CERTIFICATE" && block.Type != "X509 CERTIFICATE" {
			continue
		}
		var cert *x509.Certificate
		if cert, err = x509.ParseCertificate(block.Bytes); err == nil {
			certs = append(certs, cert)
		}
	}
	switch {
	case len(certs) > 0:
		return certs, nil
	case err != nil:
		return nil, f.errorf("holds a certificate that cannot be used: %w", err)
	}
	return nil, f.errorf("holds no PEM certificate: %s", f.describe())
}

func isPrivateKey(b *pem.Block) bool {
	return strings.HasSuffix(b.Type, "PRIVATE KEY") && !strings.HasPrefix(b.Type, "OPENSSH")
}

// privateKey returns the first key in the file.
func (f *keyFile) privateKey(password string) (crypto.Signer, error) {
	i := slices.IndexFunc(f.blocks, isPrivateKey)
	if i < 0 {
		return nil, f.errorf("holds no private key: %s", f.describe())
	}
	key, err := openKey(f.blocks[i], password)
	if err != nil {
		return nil, f.errorf("%w", err)
	}
	return key, nil
}

func openKey(block *pem.Block, password string) (crypto.Signer, error) {
	modern, legacy := block.Type == "ENCRYPTED PRIVATE KEY", block.Headers["DEK-Info"] != ""
	switch {
	case !modern && !legacy:
		return parseKey(block.Bytes)
	case password == "":
		return nil, errors.New("is encrypted; set the TLS keyPassword (tls.keyPassword)")
	case modern:
		return decryptPKCS8(block.Bytes, password)
	}
	der, err := x509.DecryptPEMBlock(block, []byte(password)) //nolint:staticcheck // weak as protection, but such files exist
	if errors.Is(err, x509.IncorrectPasswordError) || err == nil && derType(der) == "" {
		return nil, errWrongPassword
	} else if err != nil {
		return nil, unknownEncryption(err)
	}
	return parseKey(der)
}

func decryptPKCS8(der []byte, password string) (signer crypto.Signer, err error) {
	defer func() {
		if recover() != nil { // the library passes wrong lengths on to crypto/cipher
			err = errors.New("is encrypted, and damaged")
		}
	}()
	key, _, err := pkcs8.ParsePrivateKey(der, []byte(password))
	if err != nil && strings.Contains(err.Error(), "incorrect password") { // it has no type for this
		return nil, errWrongPassword
	} else if err != nil {
		return nil, unknownEncryption(err)
	}
	return asSigner(key)
}

func unknownEncryption(err error) error {
	return fmt.Errorf("is encrypted in a way that is not supported (%w); convert it with: openssl pkcs8 -topk8 -v2 aes-256-cbc -in FILE -out key.pem", err)
}

// parseKey goes by the contents, since the label of a PEM block is often wrong.
func parseKey(der []byte) (crypto.Signer, error) {
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	key, _ := x509.ParsePKCS8PrivateKey(der)
	return asSigner(key)
}

func asSigner(key crypto.PrivateKey) (crypto.Signer, error) {
	if signer, ok := key.(crypto.Signer); ok {
		return signer, nil
	}
	return nil, errors.New("holds a key that is damaged or of a kind that is not supported; use RSA, Ed25519, or ECDSA on the named curve P-256, P-384 or P-521")
}

// loadKeyPair reads a certificate with its chain, in any order, and its key. An
// empty keyPath means that the key is with the certificate.
func loadKeyPair(certPath, keyPath, password string) (tls.Certificate, error) {
	certFile, certErr := readKeyFile("certFile", certPath)
	keyFile, keyErr := certFile, error(nil)
	if keyPath != "" && keyPath != certPath {
		keyFile, keyErr = readKeyFile("keyFile", keyPath)
	}
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	certs, certErr := certFile.certificates()
	if certErr != nil && keyFile == certFile {
		return tls.Certificate{}, certErr
	}
	key, keyErr := keyFile.privateKey(password)
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	public := key.Public().(interface{ Equal(crypto.PublicKey) bool }) // as all of the standard library's are
	leaf := slices.IndexFunc(certs, func(cert *x509.Certificate) bool { return public.Equal(cert.PublicKey) })
	if leaf < 0 {
		return tls.Certificate{}, keyFile.errorf("holds a key that does not match the certificate in %q; use the key for which that was issued", certPath)
	}
	pair := tls.Certificate{PrivateKey: key, Leaf: certs[leaf], Certificate: [][]byte{certs[leaf].Raw}}
	for _, cert := range slices.Delete(certs, leaf, leaf+1) {
		pair.Certificate = append(pair.Certificate, cert.Raw)
	}
	return pair, nil
}
