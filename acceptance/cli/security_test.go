package cli

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func encryptedKey(t *testing.T, id kit.Identity, password string) string {
	text, err := os.ReadFile(id.KeyFile)
	harness.Check(t, err)
	block, _ := pem.Decode(text)
	block, err = x509.EncryptPEMBlock(rand.Reader, block.Type, block.Bytes, []byte(password), x509.PEMCipherAES256) //nolint:staticcheck // people have such keys
	harness.Check(t, err)
	file := filepath.Join(t.TempDir(), "key.pem")
	harness.Check(t, os.WriteFile(file, pem.EncodeToMemory(block), 0o600))
	return file
}

func TestKeyPasswordOfACommand(t *testing.T) {
	t.Parallel()
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	files := []string{"--tls-ca-file", ca.CertFile, "--tls-cert-file", id.CertFile, "--tls-key-file", encryptedKey(t, id, "open sesame")}
	start := func(variable string, args ...string) *harness.Program {
		cmd := exec.Command(harness.Binary(), slices.Concat(args, files)...)
		cmd.Env = append(os.Environ(), "SP_TLS_KEY_PASSWORD="+variable)
		return harness.StartCommand(t, cmd)
	}
	is, url := is.New(t), "tls+"+harness.TCPURL(t)
	pull := start("open sesame", "pull", url, "--count=1")
	push := start("the flag wins", "push", url, "--tls-key-password", "open sesame")
	push.Feed(t, "in\n")
	is.Equal(push.ExitStatus(t), 0)
	is.Equal(pull.ExitStatus(t), 0)
	is.Equal(pull.Out.String(), "in\n")

	for _, password := range []string{"", "open barley"} {
		refused := start(password, "pull", url)
		is.Equal(refused.ExitStatus(t), 1)
		is.Equal(refused.ErrOut.Count("key.pem", "assword"), 1)
		is.Equal(refused.ErrOut.Count("barley"), 0)
	}
}

func TestAllowedNamesOfACommand(t *testing.T) {
	t.Parallel()
	is, ca, url := is.New(t), kit.NewCA(t), "tls+"+harness.TCPURL(t)
	as := func(name string, args ...string) *harness.Program {
		id := ca.Issue(t, name, time.Hour)
		return harness.StartProgram(t, harness.Binary(), append(args, url, "--tls-ca-file", ca.CertFile, "--tls-cert-file", id.CertFile, "--tls-key-file", id.KeyFile)...)
	}
	pull := as("localhost", "pull", "--count=2", "--tls-allowed-names", "first, second", "--tls-allowed-names", "*.senders.example")
	as("stranger", "push").Feed(t, "stranger\n")
	pull.ErrOut.Await(t, "peer refused", "stranger")
	for _, name := range []string{"second", "a.senders.example"} {
		push := as(name, "push")
		push.Feed(t, name+"\n")
		is.Equal(push.ExitStatus(t), 0)
	}
	is.Equal(pull.ExitStatus(t), 0)
	is.Equal(pull.Out.String(), "second\na.senders.example\n")
}

func TestOriginsOfACommand(t *testing.T) {
	t.Parallel()
	address := kit.FreeAddress(t)
	harness.StartProgram(t, harness.Binary(), "pull", "ws://"+address, "--ws-origins", "https://app.example localhost:*", "--ws-origins", "*.other.example")
	for origin, want := range map[string]int{
		"https://app.example": http.StatusSwitchingProtocols, "http://localhost:3000": http.StatusSwitchingProtocols,
		"https://a.other.example": http.StatusSwitchingProtocols, "http://app.example": http.StatusForbidden, "null": http.StatusForbidden,
	} {
		request, err := http.NewRequestWithContext(kit.Context(t), http.MethodGet, "http://"+address, nil)
		harness.Check(t, err)
		request.Header = http.Header{
			"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Origin": {origin}, "Sec-Websocket-Version": {"13"},
			"Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="}, "Sec-Websocket-Protocol": {"pull.sp.nanomsg.org"},
		}
		kit.Eventually(t, "the listener answers", func() bool {
			response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
			if err != nil {
				return false
			}
			defer response.Body.Close()
			if response.StatusCode != want {
				t.Errorf("%s: status %d, want %d", origin, response.StatusCode, want)
			}
			return true
		})
	}
}
