package plugin

import (
	"context"
	"fmt"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-connector-protocol/pconnector"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// typedSource takes settings as people type them. The SDK checks their names
// and types before a connector sees them, so this has to stand in front of it.
type typedSource struct {
	pconnector.SourcePlugin
	params config.Parameters
}

func (p typedSource) Configure(ctx context.Context, req pconnector.SourceConfigureRequest) (pconnector.SourceConfigureResponse, error) {
	if err := settings.Normalize(req.Config, p.params); err != nil {
		return pconnector.SourceConfigureResponse{}, fmt.Errorf("config invalid: %w", err)
	}
	return p.SourcePlugin.Configure(ctx, req)
}

// typedDestination is typedSource for a destination.
type typedDestination struct {
	pconnector.DestinationPlugin
	params config.Parameters
}

func (p typedDestination) Configure(ctx context.Context, req pconnector.DestinationConfigureRequest) (pconnector.DestinationConfigureResponse, error) {
	if err := settings.Normalize(req.Config, p.params); err != nil {
		return pconnector.DestinationConfigureResponse{}, fmt.Errorf("config invalid: %w", err)
	}
	return p.DestinationPlugin.Configure(ctx, req)
}
