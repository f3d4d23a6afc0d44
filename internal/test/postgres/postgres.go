//go:build unix

package postgres

import (
	"bytes"
	"context"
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
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// ErrMissing is returned where there is no Postgres.
var ErrMissing = errors.New("there is no Postgres on PATH or in /usr/lib/postgresql")

// A Server listens only on a Unix socket in a private directory, and trusts who gets there.
type Server struct {
	// Log is what the server has printed.
	Log kit.Log

	bin, dir string
	owner    *syscall.Credential // nil unless this process runs as root
	process  *exec.Cmd
}

// Launch returns a server that is ready. Its files are in dir, whose path must be short enough for a socket.
func Launch(ctx context.Context, dir string) (*Server, error) {
	s := &Server{bin: find(), dir: dir}
	if s.bin == "" {
		return nil, ErrMissing
	}
	if err := s.leaveRoot(); err != nil {
		return nil, fmt.Errorf("find a user for Postgres, which does not run as root: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, kit.Timeout)
	defer cancel()
	initdb := s.asOwner("initdb", "--pgdata=data", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	s.process = s.asOwner("postgres", "-D", "data", "-k", s.dir, "--port=5432", "--listen_addresses=",
		"--wal_level=logical", "--fsync=off", "--shared_buffers=16MB", "--timezone=UTC")
	s.process.Stdout, s.process.Stderr = &s.Log, &s.Log
	if err := s.process.Start(); err != nil {
		return nil, err
	}
	if err := kit.Poll(ctx, 5*time.Millisecond, func() (bool, error) { return s.Log.Count("ready to accept connections") > 0, nil }); err != nil {
		s.Stop()
		return nil, fmt.Errorf("start Postgres: %w\n%s", err, &s.Log)
	}
	return s, nil
}

// Stop ends the server and its children at once.
func (s *Server) Stop() {
	_ = s.process.Process.Signal(syscall.SIGQUIT)
	_ = s.process.Wait()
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

// leaveRoot gives the server to the user nobody, if this process runs as root.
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

// NewDatabase returns a new database, in which it has run the SQL of schema.
func (s *Server) NewDatabase(ctx context.Context, name, schema string) (Database, error) {
	d := s.database(name)
	_, err := s.database("postgres").Query(ctx, fmt.Sprintf("CREATE DATABASE %q", name))
	if err == nil {
		_, err = d.Query(ctx, schema)
	}
	return d, err
}

func (s *Server) database(name string) Database {
	return Database{
		URL:  "postgres://postgres@/" + name + "?port=5432&host=" + url.QueryEscape(s.dir),
		psql: filepath.Join(s.bin, "psql"),
	}
}

// Query runs a psql script, and returns the rows that it selects, with "|" between columns.
func (d Database) Query(ctx context.Context, script string) ([]string, error) {
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, d.psql, "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1", d.URL)
	cmd.Stdin, cmd.Stderr = strings.NewReader(script), &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("psql: %w\n%s", err, &complaints)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' }), nil
}

// Streams selects the process ID of each of the server's processes that streams the database's changes to a reader.
const Streams = `SELECT pid FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid
	WHERE database = current_database() AND state = 'streaming'`

// DelayWrites returns SQL that makes each write to today's tables take longer. The sequence writes counts them,
// and first_write and last_write have the time in microseconds.
//
// A write is a client's INSERT or DELETE, which is all that Conduit sends, or a row that a subscription changes.
func DelayWrites(delay time.Duration) string {
	return fmt.Sprintf(`
	CREATE SEQUENCE writes; CREATE SEQUENCE first_write; CREATE SEQUENCE last_write;
	CREATE FUNCTION delay() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		PERFORM setval(CASE nextval('public.writes') WHEN 1 THEN 'public.first_write' ELSE 'public.last_write' END,
			(1e6 * extract(epoch FROM clock_timestamp()))::bigint);
		PERFORM pg_sleep(%g);
		RETURN NULL;
	END $$;
	DO $$ DECLARE t regclass; BEGIN
		FOR t IN SELECT relid FROM pg_stat_user_tables LOOP
			EXECUTE format('CREATE TRIGGER delay BEFORE INSERT OR DELETE ON %%s WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION delay()', t);
			CONTINUE WHEN (SELECT relkind FROM pg_class WHERE oid = t) = 'p'; -- its partitions get their own
			EXECUTE format('CREATE TRIGGER delay_replica AFTER INSERT OR UPDATE OR DELETE ON %%s FOR EACH ROW EXECUTE FUNCTION delay()', t);
			EXECUTE format('ALTER TABLE %%s ENABLE REPLICA TRIGGER delay_replica', t);
		END LOOP;
	END $$;`, delay.Seconds())
}
