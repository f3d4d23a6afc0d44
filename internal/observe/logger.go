// Package observe shows what a connector is doing: in Conduit's log, in answers
// to status surveys, and as Prometheus metrics.
package observe

import (
	"context"
	"log/slog"

	sdk "github.com/conduitio/conduit-connector-sdk"
	slogzerolog "github.com/samber/slog-zerolog/v2"
)

// Logger returns a logger that writes to the Conduit log of ctx.
func Logger(ctx context.Context) *slog.Logger {
	return slog.New(slogzerolog.Option{Logger: sdk.Logger(ctx), Level: slog.LevelInfo, NoTimestamp: true}.NewZerologHandler())
}
