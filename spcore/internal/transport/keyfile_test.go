package transport

import (
	"encoding/base64"
	"encoding/binary"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// openssl runs each line as its arguments.
func openssl(t *testing.T, lines string) {
	t.Helper()
	if _, err := exec.LookPath("openssl"); err != nil {
		kit.Missing(t, "openssl")
	}
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		if out, err := exec.CommandContext(t.Context(), "openssl", strings.Fields(line)...).CombinedOutput(); err != nil {
			t.Fatalf("openssl %s: %v\n%s", line, err, out)
		}
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	is.New(t).NoErr(err)
	return string(data)
}

func TestKeyFilesLoadOrSayWhatTheyAre(t *testing.T) {
	t.Chdir(t.TempDir())
	openssl(t, `
		ecparam -genkey -name prime256v1 -out key
		req -x509 -key key -subj /CN=ec -out cert
		req -x509 -newkey rsa:2048 -nodes -keyout rsa.key -subj /CN=rsa -out rsa.cert
		req -x509 -newkey ed25519 -nodes -keyout ed.key -subj /CN=ed -out ed.cert
		rsa -in rsa.key -traditional -out pkcs1
		rsa -in rsa.key -traditional -outform DER -out pkcs1.der
		rsa -in rsa.key -traditional -des3 -passout pass:secret -out legacy.rsa
		ec -in key -aes256 -passout pass:secret -out legacy
		ec -in key -outform DER -out key.der
		ec -in key -pubout -out public
		pkcs8 -topk8 -in key -passout pass:secret -out pkcs8
		pkcs8 -topk8 -in key -passout pass:secret -outform DER -out pkcs8.der
		pkcs8 -topk8 -in key -passout pass:secret -v2 des3 -out des3
		pkcs8 -topk8 -in key -passout pass:secret -scrypt -out scrypt
		pkcs8 -topk8 -in key -passout pass:secret -v1 PBE-SHA1-3DES -out pbes1
		pkcs12 -export -inkey key -in cert -passout pass:secret -out p12
		pkcs12 -in p12 -passin pass:secret -passout pass:secret -out from.p12
		x509 -in cert -outform DER -out cert.der
		x509 -in cert -addreject serverAuth -out trusted
		req -new -key key -subj /CN=ec -out csr
		crl2pkcs7 -nocrl -certfile cert -outform DER -out p7b
		ecparam -genkey -name secp256k1 -out k1`)
	key, cert := read(t, "key"), read(t, "cert")
	wide := []byte{0xFF, 0xFE}
	for _, r := range key {
		wide = binary.LittleEndian.AppendUint16(wide, uint16(r))
	}
	encoded := base64.StdEncoding.EncodeToString([]byte(key))
	for name, text := range map[string]string{
		"both": key + cert, "leaf.last": read(t, "rsa.cert") + cert, "utf16": string(wide), "base64": encoded,
		"windows":   "\uFEFF" + strings.ReplaceAll(key, "\n", "\r\n"),
		"indented":  strings.ReplaceAll(key, "\n", "\n    "),
		"escaped":   strings.ReplaceAll(key, "\n", `\n`),
		"joined":    strings.ReplaceAll(read(t, "legacy"), "\n", " "),
		"commented": "# " + cert,
		"cut":       key[:len(key)-40], "empty": "\n", "text": "hello", "jks": "\xFE\xED\xFE\xED", "ppk": "PuTTY-User-Key-File-3",
		"ssh": "-----BEGIN OPENSSH PRIVATE KEY-----\nAAAA\n-----END OPENSSH PRIVATE KEY-----\n",
	} {
		is.New(t).NoErr(os.WriteFile(name, []byte(text), 0o600))
	}

	for _, c := range []struct{ cert, keys, password, want string }{
		{"cert", "key key.der both utf16 base64 windows indented escaped", "", ""},
		{"cert", "key legacy joined pkcs8 pkcs8.der des3 scrypt", "secret", ""},
		{"rsa.cert", "rsa.key pkcs1 pkcs1.der legacy.rsa", "secret", ""},
		{"ed.cert", "ed.key", "", ""},
		{"cert.der", "key", "", ""},
		{"leaf.last", "key", "", ""},
		{"both", "", "", ""},
		{"from.p12", "", "secret", ""},

		{"cert", "legacy pkcs8 pkcs8.der", "", "is encrypted; set the TLS keyPassword"},
		{"cert", "legacy pkcs8 des3 scrypt", "not the secret", "does not open it"},
		{"cert", "pbes1", "secret", "openssl pkcs8 -topk8"},
		{"cert", "rsa.key ed.key", "", "does not match"},
		{"cert", "p12", "secret", "PKCS #12"},
		{"p12", "", "secret", "PKCS #12"},
		{"p7b", "key", "", "PKCS #7"},
		{"csr", "key", "", "signing request"},
		{"trusted", "key", "", "trust settings"},
		{"commented", "key", "", "holds no PEM certificate"},
		{"key", "cert", "", "belongs in the keyFile"},
		{"cert", "cert cert.der", "", "it is a certificate"},
		{"cert", "", "", "there is no keyFile"},
		{"cert", "public", "", "public key"},
		{"cert", "k1", "", "P-256"},
		{"cert", "ssh", "", "OpenSSH"},
		{"cert", "ppk", "", "PuTTY"},
		{"cert", "jks", "", "Java keystore"},
		{"cert", "cut", "", "cut short"},
		{"cert", "empty", "", "it is empty"},
		{"cert", "text", "", "neither PEM nor DER"},
		{"cert", encoded, "", "save that to a file"},
	} {
		for keyFile := range strings.SplitSeq(c.keys, " ") {
			_, err := TLSSettings{CertFile: c.cert, KeyFile: keyFile, KeyPassword: c.password}.load()
			if (err == nil) != (c.want == "") ||
				err != nil && (!strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") || strings.Contains(err.Error(), encoded)) {
				t.Errorf("%s with %.20s: got %v, want %q and no secret", c.cert, keyFile, err, c.want)
			}
		}
	}
	for _, caFile := range []string{"cert", "cert.der", "both"} {
		_, err := TLSSettings{CAFile: caFile}.load()
		is.New(t).NoErr(err)
	}
}
