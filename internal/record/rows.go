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

// maxRowSchemas bounds the schemas that a Rows finds without the registry.
const maxRowSchemas = 1024

// Rows reads the columns of records. It is not safe for concurrent use.
type Rows struct {
	schemas schemas
	// known has the schemas by subject and version, and nil for one that is of no use.
	known map[[2]string]*avro.Schema
	// keys and payloads are the memory of the results.
	keys, payloads [2]opencdc.StructuredData
}

// Read returns the key and the rows of rec, which it leaves unchanged. Each is nil unless it is structured, Avro or a JSON
// object, and is valid until the next call. The rows may lack columns that are not wanted. Read fails only if the schema registry does.
func (r *Rows) Read(ctx context.Context, rec opencdc.Record, wanted func(column string) bool) (key, before, after opencdc.StructuredData, err error) {
	p := split(rec)
	keys, err := r.read(ctx, &p.key, p.metadata, &r.keys, func(string) bool { return true })
	if err != nil {
		return nil, nil, nil, err
	}
	rows, err := r.read(ctx, &p.payload, p.metadata, &r.payloads, wanted)
	return keys[current], rows[previous], rows[current], err
}

// read leaves it to the encoder to say what is wrong with data.
func (r *Rows) read(ctx context.Context, p *part, md opencdc.Metadata, memory *[2]opencdc.StructuredData, wanted func(string) bool) (rows [2]opencdc.StructuredData, err error) {
	s, err := r.schemaOf(ctx, p, md)
	for i, data := range p.data {
		switch raw, _ := data.(opencdc.RawData); {
		case len(raw) == 0:
			rows[i], _ = data.(opencdc.StructuredData)
		case s == nil:
			rows[i], _ = json.Read(raw)
		default:
			if memory[i] == nil {
				memory[i] = make(opencdc.StructuredData)
			}
			clear(memory[i])
			if s.DecodeFields(raw, memory[i], wanted) == nil {
				rows[i] = memory[i]
			}
		}
	}
	return rows, err
}

func (r *Rows) schemaOf(ctx context.Context, p *part, md opencdc.Metadata) (s *avro.Schema, err error) {
	id := [2]string{md[p.subjectKey], md[p.versionKey]}
	if s, ok := r.known[id]; ok || !holds[opencdc.RawData](p) {
		return s, nil
	}
	if err := fetchSchema(ctx, p, md); errors.Is(err, schema.ErrSubjectNotFound) || errors.Is(err, schema.ErrVersionNotFound) {
		return nil, nil // the data may be JSON after all
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", p.name, err)
	}
	if p.schema != nil {
		s, _ = r.schemas.Parse(p.schema)
	}
	if r.known == nil || len(r.known) == maxRowSchemas {
		r.known = make(map[[2]string]*avro.Schema)
	}
	r.known[id] = s
	return s, nil
}
