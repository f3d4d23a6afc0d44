package record

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"

	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/conduit-connector-sdk/schema"
)

const (
	maxSchemas      = 1024
	maxSchemaWeight = 32 << 20
	maxSubjectSize  = 200
	registerTimeout = 5 * time.Second
)

var errTooManySchemas = errors.New("peers have sent too many distinct schemas: restart the pipeline to admit more")

// registrar brings peers' schemas into the local registry.
type registrar struct {
	cache schemas

	// A registry never forgets, so nothing is ever evicted from admitted.
	admitted map[schemaID]*registration
	weight   int
}

type schemaID struct{ subject, text string }

// A registration is a schema's name in the local registry, once it has one.
type registration struct{ subject, version string }

// attach checks the Avro data in p, registers its schema and points md to it.
func (r *registrar) attach(ctx context.Context, p *part, md opencdc.Metadata) error {
	s, err := r.cache.Parse(p.schema)
	if err != nil {
		return err
	}
	if holds[opencdc.StructuredData](p) {
		return errors.New("the data has an Avro schema but is not Avro")
	}
	for _, data := range p.data {
		decoded, err := decodeData(s, data)
		if err != nil {
			return err
		}
		if t, _ := inspect(decoded); t.hazard() != nil {
			return t.hazard()
		}
	}

	subject := sanitizeSubject(cmp.Or(p.subject, p.name))
	reg, err := r.admit(subject, s)
	if err != nil {
		return err
	}
	for _, data := range p.data {
		if data == nil {
			continue
		}
		if _, err := s.DecodeAsConduit(data.Bytes()); err != nil {
			return fmt.Errorf("destinations could not decode the Avro data: %w", err)
		}
	}
	if reg.subject == "" {
		if *reg, err = register(ctx, subject, s); err != nil {
			return err
		}
	}
	md[p.subjectKey], md[p.versionKey] = reg.subject, reg.version
	return nil
}

// infer turns the structured data in p into Avro, under a schema inferred from
// it, and attaches that. On failure p is as it was.
func (r *registrar) infer(ctx context.Context, p *part, md opencdc.Metadata) error {
	if holds[opencdc.RawData](p) {
		return errors.New("raw and structured data cannot share a schema")
	}
	// Before and after may differ, and a map cannot mix all that a record can.
	var first error
	for _, data := range p.data {
		sample, ok := data.(opencdc.StructuredData)
		if !ok {
			continue
		}
		for _, records := range [...]bool{false, true} {
			encoded, err := r.encodeLike(*p, md, sample, records)
			if err != nil {
				first = cmp.Or(first, err)
				continue
			}
			if err := r.attach(ctx, &encoded, md); err != nil {
				first = cmp.Or(first, err)
				continue
			}
			*p = encoded
			return nil
		}
	}
	return first
}

// encodeLike returns p encoded with the schema that Conduit infers for sample.
func (r *registrar) encodeLike(p part, md opencdc.Metadata, sample opencdc.StructuredData, records bool) (part, error) {
	text, err := avro.Infer(sample, records)
	if err != nil {
		return part{}, err
	}
	p.schema, p.subject = text, p.name
	if collection := md[opencdc.MetadataCollection]; collection != "" {
		p.subject = collection + "." + p.name
	}
	s, err := r.cache.Parse(p.schema)
	if err != nil {
		return part{}, err
	}
	if _, err := r.admit(sanitizeSubject(p.subject), s); err != nil {
		return part{}, err
	}
	p.data, err = encodePart(s, &p)
	return p, err
}

func (r *registrar) admit(subject string, s *avro.Schema) (*registration, error) {
	id := schemaID{subject, s.Text()}
	if reg, ok := r.admitted[id]; ok {
		return reg, nil
	}
	if len(r.admitted) >= maxSchemas || r.weight+s.Weight() > maxSchemaWeight {
		return nil, errTooManySchemas
	}
	if r.admitted == nil {
		r.admitted = map[schemaID]*registration{}
	}
	reg := &registration{}
	r.admitted[id] = reg
	r.weight += s.Weight()
	return reg, nil
}

func register(ctx context.Context, subject string, s *avro.Schema) (registration, error) {
	// A record that is read while the pipeline stops still gets its schema.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), registerTimeout)
	defer cancel()
	ctx = schema.WithSchemaContextName(ctx, sdk.ConnectorIDFromContext(ctx))
	created, err := schema.Create(ctx, schema.TypeAvro, subject, []byte(s.Text()))
	if err != nil {
		return registration{}, fmt.Errorf("the schema registry failed: %w", foreign.Error(err))
	}
	return registration{created.Subject, strconv.Itoa(created.Version)}, nil
}

// sanitizeSubject keeps a peer from naming a schema context, or a URL path in
// an external registry.
func sanitizeSubject(subject string) string {
	subject = strings.Map(func(r rune) rune {
		switch {
		case 'a' <= r && r <= 'z', 'A' <= r && r <= 'Z', '0' <= r && r <= '9', r == '.', r == '-':
			return r
		}
		return '_'
	}, subject[:min(len(subject), maxSubjectSize)])
	if rest, ok := strings.CutPrefix(subject, "."); ok {
		return "_" + rest
	}
	return subject
}
