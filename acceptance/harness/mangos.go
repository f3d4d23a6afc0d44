package harness

import (
	"testing"

	"go.nanomsg.org/mangos/v3"
	_ "go.nanomsg.org/mangos/v3/transport/all" // Registers every transport.
)

// NewMangos returns a mangos socket that is closed when the test ends.
func NewMangos(t testing.TB, newSocket func() (mangos.Socket, error)) mangos.Socket {
	t.Helper()
	s, err := newSocket()
	Check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}
