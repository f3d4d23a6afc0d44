package plugin

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

func TestMain(m *testing.M) {
	// The SDK's schema package starts this goroutine when it is loaded.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/twmb/go-cache/cache.New[...].func1"))
}

func newTestHost(t *testing.T, address string) *host {
	utilities, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	is.New(t).NoErr(err)
	h := newHost(utilities)
	t.Cleanup(func() {
		utilities.Close()
		_ = os.Remove(h.notePath()) // not every test leaves one
	})
	return h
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
	is, h := is.New(t), newTestHost(t, kit.FreeAddress(t))
	is.Equal(h.await(kit.Context(t), connectivity.TransientFailure), connectivity.TransientFailure)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	h.watch(ctx)
	is.True(!cond.Closed(h.shuttingDown))
	is.NoErr(h.checkRestart(kit.Context(t)))
}

func TestRestartIsRefusedOnlyWhileConduitShutsDown(t *testing.T) {
	is, address := is.New(t), kit.FreeAddress(t)
	server, h := serveUtilities(t, address), newTestHost(t, address)
	is.NoErr(h.forbidRestart())
	is.NoErr(h.forbidRestart())
	is.NoErr(h.checkRestart(kit.Context(t))) // the note may be from an earlier Conduit
	server.Stop()
	is.Equal(newTestHost(t, address).checkRestart(kit.Context(t)), errShuttingDown)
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
	cache := newSchemaCache(registry, newHost(nil))
	_, err := cache.GetSchema(t.Context(), pconnutils.GetSchemaRequest{Version: 1})
	is.Equal(err, pconnutils.ErrVersionNotFound)
	for _, version := range []int{1, 2, 1, 2} {
		resp, err := cache.GetSchema(t.Context(), pconnutils.GetSchemaRequest{Version: version})
		is.NoErr(err)
		is.Equal(resp.Schema.Version, version)
	}
	is.Equal(registry.calls, 3)
}
