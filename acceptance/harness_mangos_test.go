package acceptance

import (
	"testing"

	"go.nanomsg.org/mangos/v3"
	_ "go.nanomsg.org/mangos/v3/transport/all" // Registers every transport.
)

func newMangos(t testing.TB, newSocket func() (mangos.Socket, error)) mangos.Socket {
	t.Helper()
	s, err := newSocket()
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}
