package destination

import (
	"log/slog"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
)

const maxRoundingWarnings = 100

// rounding warns, once for each collection, of integers that Conduit may have
// changed on their way to a standalone plugin.
type rounding struct{ warned map[string]bool }

func (r *rounding) check(log *slog.Logger, rec opencdc.Record) {
	field := record.RoundedField(rec)
	if field == "" {
		return
	}
	collection := rec.Metadata[opencdc.MetadataCollection]
	if r.warned[collection] || len(r.warned) >= maxRoundingWarnings {
		return
	}
	if r.warned == nil {
		r.warned = map[string]bool{}
	}
	r.warned[collection] = true
	log.Warn("Conduit rounds whole numbers beyond 2^53 in data with no schema before they get here, so distinct IDs may have become one; "+
		"set sdk.schema.extract.key.enabled and sdk.schema.extract.payload.enabled to true on this pipeline's source",
		"collection", collection, "field", field)
}
