//go:build unix

package postgres

import (
	"errors"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Start launches a server that ends with the test. Where there is no Postgres, the test ends as kit.Missing has it.
func Start(t testing.TB) *Server {
	t.Helper()
	s, err := Launch(t.Context(), kit.ShortDir(t))
	if errors.Is(err, ErrMissing) {
		kit.Missing(t, "Postgres, on PATH or in /usr/lib/postgresql")
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.Stop()
		if t.Failed() {
			t.Logf("Postgres:\n%s", &s.Log)
		}
	})
	return s
}

// Create is NewDatabase for a test.
func (s *Server) Create(t testing.TB, name, schema string) Database {
	t.Helper()
	d, err := s.NewDatabase(t.Context(), name, schema)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// Run is Query for a test.
func (d Database) Run(t testing.TB, script string) []string {
	t.Helper()
	rows, err := d.Query(t.Context(), script)
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// AwaitReplication waits until so many readers follow the database's changes.
func (d Database) AwaitReplication(t testing.TB, readers int) {
	t.Helper()
	kit.Eventually(t, "replication has begun", func() bool { return len(d.Run(t, Streams)) >= readers })
}
