package plugin

import (
	"context"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin/codec"
)

// sourcePlugin tells a source what the SDK does not.
type sourcePlugin struct {
	pconnector.SourcePlugin
	conduit *Conduit
	params  config.Parameters
}

func (p sourcePlugin) Configure(ctx context.Context, req pconnector.SourceConfigureRequest) (resp pconnector.SourceConfigureResponse, err error) {
	if ctx, err = normalize(ctx, req.Config, p.params); err != nil {
		return resp, err
	}
	return p.SourcePlugin.Configure(ctx, req)
}

func (p sourcePlugin) Open(ctx context.Context, req pconnector.SourceOpenRequest) (pconnector.SourceOpenResponse, error) {
	// The SDK can take the end of this call for a cancellation, and pass that on
	// to the source, to which it means a stop.
	return p.SourcePlugin.Open(context.WithValue(context.WithoutCancel(ctx), conduitKey{}, p.conduit), req)
}

func (p sourcePlugin) Run(ctx context.Context, stream pconnector.SourceRunStream) error {
	return p.SourcePlugin.Run(ctx, sourceStream{stream, codec.Source(ctx, stream.Server())})
}

// sourceStream is the run stream as the SDK sees it.
type sourceStream struct {
	pconnector.SourceRunStream
	server pconnector.SourceRunStreamServer
}

func (s sourceStream) Server() pconnector.SourceRunStreamServer { return s.server }

func (p sourcePlugin) Stop(ctx context.Context, req pconnector.SourceStopRequest) (pconnector.SourceStopResponse, error) {
	p.conduit.NoteStop()
	return p.SourcePlugin.Stop(ctx, req)
}
