package destination

import (
	"log/slog"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	sdkschema "github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// BenchmarkClaims finds those of an update of an order's line, in Avro as Conduit's Postgres source has it.
func BenchmarkClaims(b *testing.B) {
	is, rec := is.New(b), opencdc.Record{Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{opencdc.MetadataCollection: "lines"}}
	encode := func(subject string, attach func(opencdc.Record, sdkschema.Schema), columns ...string) opencdc.RawData {
		fields, row := "", opencdc.StructuredData{}
		for i, column := range columns {
			fields, row[column] = fields+`,{"name":"`+column+`","type":"long"}`, int64(100000+i)
		}
		s, err := sdkschema.Create(b.Context(), sdkschema.TypeAvro, subject, []byte(`{"type":"record","name":"r","fields":[`+fields[1:]+`]}`))
		is.NoErr(err)
		attach(rec, s)
		data, err := s.Marshal(row)
		is.NoErr(err)
		return data
	}
	rec.Key = encode("key", sdkschema.AttachKeySchemaToRecord, "id")
	rec.Payload.After = encode("payload", sdkschema.AttachPayloadSchemaToRecord, "id", "order_id", "product_id", "quantity")
	rec.Payload.Before = rec.Payload.After
	schema, err := constraint.Parse(`lines: unique (id); lines: unique (order_id, product_id)
		lines: foreign key (order_id) references orders (id); lines: foreign key (product_id) references products (id)`)
	is.NoErr(err)
	k, _ := newKeyer(spcore.RouteOrdered, "")
	k.constraints, _ = openConstraints(b.Context(), schema, nil, slog.Default())
	b.ReportAllocs()
	for b.Loop() {
		is.NoErr(k.mark(b.Context(), rec, new(spcore.Message)))
	}
}
