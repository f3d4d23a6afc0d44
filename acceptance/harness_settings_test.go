package acceptance

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

type settings = map[string]string

func tcpURL(t testing.TB) string { return "tcp://" + kit.FreeAddress(t) }

func ipcURL(t testing.TB) string { return "ipc://" + filepath.Join(kit.ShortDir(t), "s") }

func dial(url string) settings { return settings{"urls": url, "mode": "dial"} }

func usesTLS(url string) bool { return strings.HasPrefix(url, "tls") || strings.HasPrefix(url, "wss") }
