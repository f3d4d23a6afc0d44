package plugin

import (
	"context"
	"sync/atomic"

	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

type standaloneKey struct{}

// Standalone reports whether ctx comes from Serve, so that records will cross
// gRPC. It can be asked in a source's Open.
func Standalone(ctx context.Context) bool { return ctx.Value(standaloneKey{}) != nil }

// sourcePlugin tells a source what the SDK does not.
type sourcePlugin struct {
	pconnector.SourcePlugin
	shuttingDown <-chan struct{}
	parentRuns   func() bool
	stopped      atomic.Bool
}

type endingKey struct{}

// ending is what is known at Teardown of how the pipeline ends.
type ending struct{ orderly, finished bool }

func endingOf(ctx context.Context) ending {
	e, _ := ctx.Value(endingKey{}).(ending)
	return e
}

// Finished reports, in a source's Teardown, whether Conduit has handled all that
// it was given. Only the default engine sees to that, when it stops gracefully.
func Finished(ctx context.Context) bool { return endingOf(ctx).finished }

// Orderly reports, in a source's Teardown, whether the pipeline ends for another
// reason than a failure of its own: it was stopped, or Conduit is ending or gone.
// The v2 engine announces no stop through its API, so that is not known.
func Orderly(ctx context.Context) bool { return endingOf(ctx).orderly }

func (p *sourcePlugin) Stop(ctx context.Context, req pconnector.SourceStopRequest) (pconnector.SourceStopResponse, error) {
	p.stopped.Store(true)
	return p.SourcePlugin.Stop(ctx, req)
}

func (p *sourcePlugin) Teardown(ctx context.Context, req pconnector.SourceTeardownRequest) (pconnector.SourceTeardownResponse, error) {
	stopped := p.stopped.Load()
	e := ending{finished: stopped, orderly: stopped || cond.Closed(p.shuttingDown) || !p.parentRuns()}
	return p.SourcePlugin.Teardown(context.WithValue(ctx, endingKey{}, e), req)
}

func (p *sourcePlugin) Configure(ctx context.Context, req pconnector.SourceConfigureRequest) (pconnector.SourceConfigureResponse, error) {
	return p.SourcePlugin.Configure(settings.WithGiven(ctx, req.Config), req)
}

func (p *sourcePlugin) Open(ctx context.Context, req pconnector.SourceOpenRequest) (pconnector.SourceOpenResponse, error) {
	ctx, opened := forOpen(ctx, p.shuttingDown)
	defer opened()
	// The SDK can take the end of this call for a cancellation, and pass that on
	// to the source, to which it means a stop.
	return p.SourcePlugin.Open(context.WithValue(context.WithoutCancel(ctx), standaloneKey{}, true), req)
}
