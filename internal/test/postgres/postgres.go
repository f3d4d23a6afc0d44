//go:build unix

package postgres

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// A Server listens only on a Unix socket in a private directory, and trusts who gets there.
type Server struct {
	bin, dir string
	owner    *syscall.Credential // nil unless the test runs as root
}

// Start returns a server that is ready and that ends with the test. Where there
// is no Postgres, the test ends as kit.Missing has it.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{bin: find(), dir: kit.ShortDir(t)}
	if s.bin == "" {
		kit.Missing(t, "Postgres, on PATH or in /usr/lib/postgresql")
	}
	if err := s.leaveRoot(); err != nil {
		t.Fatalf("Postgres does not run as root: %v", err)
	}
	initdb := s.asOwner("initdb", "--pgdata=data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}

	log := new(kit.Log)
	server := s.asOwner("postgres", "-D", "data", "-k", s.dir, "--port=5432", "--listen_addresses=",
		"--wal_level=logical", "--fsync=off", "--shared_buffers=16MB", "--timezone=UTC")
	server.Stdout, server.Stderr = log, log
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Signal(syscall.SIGQUIT) // the immediate shutdown, which also ends its children
		_ = server.Wait()
		if t.Failed() {
			t.Logf("Postgres:\n%s", log)
		}
	})
	log.Await(t, "ready to accept connections")
	return s
}

// find returns the directory of Postgres's programs, or "". Debian keeps them off PATH.
func find() string {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	for _, path := range slices.Backward(found) {
		if path, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Dir(path)
		}
	}
	return ""
}

// leaveRoot gives the server to the user nobody, if the test runs as root.
func (s *Server) leaveRoot() error {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return err
	}
	s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(s.dir, uid, gid)
}

func (s *Server) asOwner(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.owner}
	return cmd
}

// A Database is one database of a [Server].
type Database struct {
	// URL is what a client connects to.
	URL  string
	psql string
}

// Create returns a new database, in which it has run the SQL of schema.
func (s *Server) Create(t testing.TB, name, schema string) Database {
	t.Helper()
	s.database("postgres").Run(t, fmt.Sprintf("CREATE DATABASE %q", name))
	d := s.database(name)
	d.Run(t, schema)
	return d
}

func (s *Server) database(name string) Database {
	return Database{
		URL:  "postgres://postgres@/" + name + "?port=5432&host=" + url.QueryEscape(s.dir),
		psql: filepath.Join(s.bin, "psql"),
	}
}

// Run runs a psql script, and returns the rows that it selects, with "|" between columns.
func (d Database) Run(t testing.TB, script string) []string {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), d.psql, "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1", d.URL)
	cmd.Stdin, cmd.Stderr = strings.NewReader(script), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, &complaints)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

// AwaitReplication waits until so many readers follow the database's changes.
func (d Database) AwaitReplication(t testing.TB, readers int) {
	t.Helper()
	const streaming = `SELECT 1 FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid
		WHERE database = current_database() AND state = 'streaming'`
	kit.Eventually(t, "replication has begun", func() bool { return len(d.Run(t, streaming)) >= readers })
}
