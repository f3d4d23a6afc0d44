package harness

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Settings are the settings of a connector.
type Settings = map[string]string

// TCPURL returns an address on loopback that is reserved for the test.
func TCPURL(t testing.TB) string { return "tcp://" + kit.FreeAddress(t) }

// IPCURL returns an IPC address in a directory of the test.
func IPCURL(t testing.TB) string { return "ipc://" + filepath.Join(kit.ShortDir(t), "s") }

// Dialing returns the settings of a connector that dials url.
func Dialing(url string) Settings { return Settings{"urls": url, "mode": "dial"} }

// UsesTLS tells whether a URL, or the name of a transport, calls for TLS.
func UsesTLS(url string) bool { return strings.HasPrefix(url, "tls") || strings.HasPrefix(url, "wss") }
