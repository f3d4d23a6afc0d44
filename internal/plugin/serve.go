// Package plugin serves a connector to Conduit as a standalone plugin. It takes
// the place of sdk.Serve, which cannot ack a record after Write has returned.
package plugin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnector/server"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	utilsclient "github.com/conduitio/conduit-connector-protocol/pconnutils/v1/client"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/rs/zerolog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin/codec"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

const (
	// streamWindow bounds the records that wait in gRPC, all of which a stop has
	// to see to. Left alone it grows to 16 MiB.
	streamWindow = 256 << 10
	// maxBatchSize is taken whatever Conduit's limit on a record: the v2 engine
	// sends a whole batch as one message, and would send it again for ever.
	maxBatchSize = 64 << 20
)

// ErrNotUnderConduit is returned by Serve when Conduit did not start this process.
var ErrNotUnderConduit = errors.New("not started by Conduit v0.11 or later")

// Serve runs until Conduit ends the plugin, or dies. The connector's destination must be a [Destination].
func Serve(c sdk.Connector) error {
	for _, name := range []string{
		pconnutils.EnvConduitConnectorToken, pconnector.EnvConduitConnectorID, pconnutils.EnvConduitConnectorUtilitiesGRPCTarget,
	} {
		if os.Getenv(name) == "" {
			return fmt.Errorf("%w: %s is not set", ErrNotUnderConduit, name)
		}
	}
	cfg := pconnector.PluginConfig{
		Token:       os.Getenv(pconnutils.EnvConduitConnectorToken),
		ConnectorID: os.Getenv(pconnector.EnvConduitConnectorID),
		LogLevel:    os.Getenv(pconnector.EnvConduitConnectorLogLevel),
	}
	logToConduit(cfg.LogLevel)

	utilities, err := grpc.NewClient(os.Getenv(pconnutils.EnvConduitConnectorUtilitiesGRPCTarget),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithIdleTimeout(0))
	if err != nil {
		return fmt.Errorf("connect to Conduit's schema registry: %w", err)
	}
	defer utilities.Close()
	conduit := &Conduit{utilities: utilities}
	schema.Service = newSchemaCache(utilsclient.NewSchemaServiceClient(utilities), conduit)

	tuneCollector()

	spec := c.NewSpecification()
	source := sourcePlugin{sdk.NewSourcePlugin(c.NewSource(), cfg, spec.SourceParams), conduit, spec.SourceParams}
	destination := newDestinationPlugin(c.NewDestination().(Destination), cfg, spec.DestinationParams, conduit)

	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() { conduit.watchParent(ctx, source, destination) })
	watching.Go(func() { conduit.watchUtilities(ctx) })

	return server.Serve(
		func() pconnector.SpecifierPlugin { return sdk.NewSpecifierPlugin(spec) },
		func() pconnector.SourcePlugin { return source },
		func() pconnector.DestinationPlugin { return destination },
		server.WithGRPCServerOptions(append(codec.ServerOptions(),
			grpc.MaxRecvMsgSize(max(MaxRecordSize(), maxBatchSize)), grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(streamWindow),
		)...),
	)
}

// normalize takes settings as people type them. It has to come before the SDK, which
// checks their names and types before a connector sees them.
func normalize(ctx context.Context, given config.Config, params config.Parameters) (context.Context, error) {
	if err := settings.Normalize(given, params); err != nil {
		return ctx, fmt.Errorf("config invalid: %w", err)
	}
	return settings.WithGiven(ctx, given), nil
}

// logToConduit has sdk.Logger write the JSON lines that Conduit reads from standard error.
func logToConduit(levelName string) {
	zerolog.LevelFieldName = "@level"
	zerolog.MessageFieldName = "@message"
	zerolog.TimestampFieldName = "@timestamp"
	zerolog.CallerFieldName = "@caller"
	level, err := zerolog.ParseLevel(levelName)
	if err != nil || level == zerolog.NoLevel {
		level = zerolog.TraceLevel // Conduit filters too
	}
	logger := zerolog.New(os.Stderr).Level(level)
	zerolog.DefaultContextLogger = &logger
}
