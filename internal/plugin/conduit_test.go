package plugin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestMain(m *testing.M) {
	// The SDK's schema package starts this goroutine when it is loaded.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/twmb/go-cache/cache.New[...].func1"))
}

// newTestConduit watches the utilities server at address until the test ends.
func newTestConduit(t *testing.T, address string) *Conduit {
	utilities, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	is.New(t).NoErr(err)
	c := &Conduit{utilities: utilities}
	var watching sync.WaitGroup
	watching.Go(func() { c.watchUtilities(t.Context()) })
	t.Cleanup(func() {
		watching.Wait()
		utilities.Close()
		_ = os.Remove(c.notePath()) // not every test leaves one
	})
	return c
}

func expectReach(t *testing.T, c *Conduit, want reach) {
	t.Helper()
	is.New(t).Equal(c.awaitReach(kit.Context(t), func(r reach) bool { return r == want }), want)
}

func serveUtilities(t *testing.T, address string) *grpc.Server {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	is.New(t).NoErr(err)
	server := grpc.NewServer()
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return server
}

func TestServerThatWasNeverThereIsNoShutdown(t *testing.T) {
	is, c := is.New(t), newTestConduit(t, kit.FreeAddress(t))
	expectReach(t, c, neverReached)
	is.Equal(c.State(), Running)
	is.NoErr(c.checkRestart(kit.Context(t)))
}

func TestAServerThatComesBackWasNoShutdown(t *testing.T) {
	is, address := is.New(t), kit.FreeAddress(t)
	server, c := serveUtilities(t, address), newTestConduit(t, address)
	expectReach(t, c, reached)
	server.Stop()
	expectReach(t, c, lost)
	is.Equal(c.State(), ShuttingDown)
	serveUtilities(t, address)
	expectReach(t, c, reached)
	is.Equal(c.State(), Running)
	c.NoteStop()
	is.Equal(c.State(), Stopping)
}

func TestRestartIsRefusedOnlyWhileConduitShutsDown(t *testing.T) {
	is, address := is.New(t), kit.FreeAddress(t)
	server, c := serveUtilities(t, address), newTestConduit(t, address)
	is.NoErr(c.forbidRestart())
	is.NoErr(c.checkRestart(kit.Context(t))) // the note may be from a fault that has passed
	_, err := os.Stat(c.notePath())
	is.True(errors.Is(err, os.ErrNotExist))

	is.NoErr(c.forbidRestart())
	is.NoErr(c.forbidRestart())
	server.Stop()
	is.Equal(newTestConduit(t, address).checkRestart(kit.Context(t)), errShuttingDown)
}

func TestTheNotesOfConduitsThatHaveEndedAreRemoved(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	is, ended := is.New(t), exec.Command(os.Args[0], "-test.run=^$")
	is.NoErr(ended.Run())
	note := func(pid int) string { return filepath.Join(os.TempDir(), fmt.Sprintf("%s%d-00", notePrefix, pid)) }
	is.NoErr(errors.Join(os.WriteFile(note(ended.Process.Pid), nil, 0o600), os.WriteFile(note(os.Getpid()), nil, 0o600)))
	is.NoErr(newTestConduit(t, kit.FreeAddress(t)).checkRestart(kit.Context(t)))
	left, _ := filepath.Glob(filepath.Join(os.TempDir(), "*"))
	is.Equal(left, []string{note(os.Getpid())})
}

func TestServeNamesWhatConduitWouldHaveSet(t *testing.T) {
	t.Setenv(pconnutils.EnvConduitConnectorToken, "token")
	t.Setenv(pconnector.EnvConduitConnectorID, "")
	err := Serve(sdk.Connector{})
	is.New(t).True(errors.Is(err, ErrNotUnderConduit) && strings.Contains(err.Error(), pconnector.EnvConduitConnectorID))
}

// flakyRegistry fails its first call.
type flakyRegistry struct {
	pconnutils.SchemaService
	calls int
}

func (r *flakyRegistry) GetSchema(_ context.Context, req pconnutils.GetSchemaRequest) (resp pconnutils.GetSchemaResponse, err error) {
	if r.calls++; r.calls == 1 {
		return resp, pconnutils.ErrVersionNotFound
	}
	resp.Schema.Version = req.Version
	return resp, nil
}

func TestSchemasAreCachedAndFailuresAreNot(t *testing.T) {
	is, registry := is.New(t), new(flakyRegistry)
	cache := newSchemaCache(registry, new(Conduit))
	_, err := cache.GetSchema(t.Context(), pconnutils.GetSchemaRequest{Version: 1})
	is.Equal(err, pconnutils.ErrVersionNotFound)
	for _, version := range []int{1, 2, 1, 2} {
		resp, err := cache.GetSchema(t.Context(), pconnutils.GetSchemaRequest{Version: version})
		is.NoErr(err)
		is.Equal(resp.Schema.Version, version)
	}
	is.Equal(registry.calls, 3)
}
