package plugin

import (
	"context"

	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

type standaloneKey struct{}

// Standalone reports whether ctx comes from Serve, so that records will cross
// gRPC. It can be asked in a source's Open.
func Standalone(ctx context.Context) bool { return ctx.Value(standaloneKey{}) != nil }

// sourcePlugin tells a source what the SDK does not.
type sourcePlugin struct {
	pconnector.SourcePlugin
}

func (p *sourcePlugin) Configure(ctx context.Context, req pconnector.SourceConfigureRequest) (pconnector.SourceConfigureResponse, error) {
	return p.SourcePlugin.Configure(settings.WithGiven(ctx, req.Config), req)
}

func (p *sourcePlugin) Open(ctx context.Context, req pconnector.SourceOpenRequest) (pconnector.SourceOpenResponse, error) {
	// The SDK can take the end of this call for a cancellation, and pass that on
	// to the source, to which it means a stop.
	return p.SourcePlugin.Open(context.WithValue(context.WithoutCancel(ctx), standaloneKey{}, true), req)
}
