package record

import (
	"context"
	"errors"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// Rows reads the columns of records. It is not safe for concurrent use.
type Rows struct{ schemas schemas }

// Read returns the key and the rows of rec, which it leaves unchanged. Each is nil unless it is
// structured, Avro or a JSON object. Read fails only if the schema registry does.
func (r *Rows) Read(ctx context.Context, rec opencdc.Record) (key, before, after opencdc.StructuredData, err error) {
	p := split(rec)
	keys, err := r.read(ctx, &p.key, p.metadata)
	if err != nil {
		return nil, nil, nil, err
	}
	rows, err := r.read(ctx, &p.payload, p.metadata)
	return keys[current], rows[previous], rows[current], err
}

func (r *Rows) read(ctx context.Context, p *part, md opencdc.Metadata) (rows [2]opencdc.StructuredData, err error) {
	var s *avro.Schema
	if holds[opencdc.RawData](p) {
		err := fetchSchema(ctx, p, md)
		if err != nil && !errors.Is(err, schema.ErrSubjectNotFound) && !errors.Is(err, schema.ErrVersionNotFound) {
			return rows, fmt.Errorf("%s: %w", p.name, err)
		}
		if p.schema != nil {
			s, _ = r.schemas.Parse(p.schema) // the encoder says what is wrong, here and below
		}
	}
	for i, data := range p.data {
		switch raw, _ := data.(opencdc.RawData); {
		case len(raw) == 0:
			rows[i], _ = data.(opencdc.StructuredData)
		case s != nil:
			rows[i], _ = s.Decode(raw)
		default:
			rows[i], _ = json.Read(raw)
		}
	}
	return rows, nil
}
