package transport

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
)

// keyFile is a file of certificates or keys, taken apart.
type keyFile struct {
	setting, path string
	data          []byte
	blocks        []*pem.Block
}

func readKeyFile(setting, path string) (*keyFile, error) {
	// A pasted key must not reach the log as part of a "no such file" error.
	if strings.Contains(path, "\n") || holdsPEM([]byte(path)) || holdsPEM(fromBase64([]byte(path))) {
		return nil, fmt.Errorf("the TLS %s holds PEM text; save that to a file and give the path", setting)
	}
	data, err := os.ReadFile(path)
	if err != nil && derType(fromBase64([]byte(path))) != "" {
		return nil, fmt.Errorf("the TLS %s holds a key or certificate in base64; save that to a file and give the path", setting)
	} else if err != nil {
		return nil, fmt.Errorf("the TLS %s cannot be read: %w", setting, err)
	}
	f := &keyFile{setting: setting, path: path, data: fromUTF16(data)}
	f.blocks = decodeBlocks(f.data)
	if f.blocks == nil {
		f.blocks = decodeBlocks(fromBase64(f.data)) // as in a Kubernetes secret's manifest
	}
	return f, nil
}

func (f *keyFile) errorf(format string, args ...any) error {
	return fmt.Errorf("the TLS %s %q %w", f.setting, f.path, fmt.Errorf(format, args...))
}

func holdsPEM(data []byte) bool { return bytes.Contains(data, []byte("-----BEGIN")) }

// fromBase64 returns nil if text is not base64.
func fromBase64(text []byte) []byte {
	data, err := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil))
	if err != nil {
		return nil
	}
	return data
}

// fromUTF16 undoes what PowerShell does to redirected text.
func fromUTF16(data []byte) []byte {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}):
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}):
		order = binary.BigEndian
	default:
		return data
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}

var (
	pemBlock  = regexp.MustCompile(`(?s)(#[ \t]*)?-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)
	pemHeader = regexp.MustCompile(`(Proc-Type|DEK-Info): *(\S+)`)
	escapes   = strings.NewReplacer(`\n`, "\n", `\r`, "\n")
)

// decodeBlocks reads DER, or PEM whose lines may have been indented, joined or
// escaped on their way through YAML, JSON or an environment variable.
func decodeBlocks(data []byte) (blocks []*pem.Block) {
	if kind := derType(data); kind != "" {
		return []*pem.Block{{Type: kind, Bytes: data}}
	}
	for _, match := range pemBlock.FindAllStringSubmatch(escapes.Replace(string(data)), -1) {
		block := &pem.Block{Type: match[2], Headers: map[string]string{}}
		for _, header := range pemHeader.FindAllStringSubmatch(match[3], -1) {
			block.Headers[header[1]] = header[2]
		}
		block.Bytes = fromBase64([]byte(pemHeader.ReplaceAllString(match[3], "")))
		if commentedOut := match[1] != ""; block.Bytes != nil && !commentedOut {
			blocks = append(blocks, block)
		}
	}
	return blocks
}

// describe says what the file is and what to do about it, given that it is not what was wanted.
func (f *keyFile) describe() string {
	has := func(part string) bool {
		return slices.ContainsFunc(f.blocks, func(b *pem.Block) bool { return strings.Contains(b.Type, part) })
	}
	starts := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return bytes.HasPrefix(f.data, []byte(prefix)) })
	}
	switch {
	case len(bytes.TrimFunc(f.data, unicode.IsSpace)) == 0:
		return "it is empty"
	case has("PKCS12"):
		return "it is a PKCS #12 bundle (.p12, .pfx); convert it with: openssl pkcs12 -in FILE -out both.pem"
	case has("PKCS7"):
		return "it is a PKCS #7 bundle (.p7b); convert it with: openssl pkcs7 -print_certs -in FILE -out certs.pem (add -inform DER if it is binary)"
	case starts("\xFE\xED\xFE\xED", "\xCE\xCE\xCE\xCE"):
		return "it is a Java keystore; convert it with keytool -importkeystore -deststoretype PKCS12, and then with openssl pkcs12"
	case has("OPENSSH"):
		return "it is an OpenSSH key; convert a copy with: ssh-keygen -p -m PKCS8 -f FILE"
	case starts("PuTTY-"):
		return "it is a PuTTY key; convert it with: puttygen FILE -O private-openssh -o key.pem"
	case bytes.Contains(f.data, []byte("-----BEGIN PGP")):
		return "it is a PGP key, which TLS cannot use"
	case has("REQUEST"):
		return "it is a certificate signing request; use the certificate that the authority issues for it"
	case has("CRL"):
		return "it is a revocation list"
	case has("PUBLIC KEY"), starts("ssh-", "ecdsa-"):
		return "it is a public key"
	case bytes.Count(f.data, []byte("-----BEGIN")) > len(f.blocks):
		return "its PEM text is cut short or damaged; copy it again, from the BEGIN line to the END line"
	case has("PRIVATE KEY"):
		return "it is a private key, which belongs in the keyFile"
	case has("CERTIFICATE"):
		return "it is a certificate; the keyFile must name that certificate's key"
	case len(f.blocks) > 0:
		return fmt.Sprintf("it holds %.40s", f.blocks[0].Type)
	}
	return "it is neither PEM nor DER"
}
