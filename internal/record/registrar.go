package record

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
)

const (
	maxSubjectSize  = 200
	registerTimeout = 5 * time.Second

	// A registry never forgets, so a run adds only so much to it, by [avro.Schema.Weight].
	// Inferred schemas also stay in the Avro library's caches, and data can do without them.
	maxSentWeight     = 1 << 30
	maxInferredWeight = 16 << 20
)

var errTooManySchemas = errors.New("peers have sent too many distinct schemas: restart the pipeline to admit more")

// registrar brings peers' schemas into the local registry.
type registrar struct {
	cache schemas

	admitted       map[schemaID]*registration
	sent, inferred int // weights
}

type schemaID struct {
	subject string
	text    [sha256.Size]byte
}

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
		if err := checkData(s, data); err != nil {
			return err
		}
	}

	subject := localSubject(p)
	reg, err := r.admit(subject, s, &r.sent, maxSentWeight)
	if err != nil {
		return err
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
	// Nested records can mix types that a map cannot. But a processor infers the
	// schema anew, with maps, and JSON is read so that processors can use it.
	asRecords := []bool{false, true}
	if p.foreign {
		asRecords = asRecords[:1]
	}
	// Before and after may differ.
	var first error
	for _, data := range p.data {
		sample, ok := data.(opencdc.StructuredData)
		if !ok {
			continue
		}
		for _, records := range asRecords {
			encoded, err := r.encodeLike(*p, md, sample, records)
			if err != nil {
				first = cmp.Or(first, err)
				continue
			}
			if err = r.attach(ctx, &encoded, md); err == nil {
				*p = encoded
			}
			return err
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
	if _, err := r.admit(localSubject(&p), s, &r.inferred, maxInferredWeight); err != nil {
		return part{}, err
	}
	p.data, err = encodePart(s, &p)
	return p, err
}

// admit counts a schema that is new against a limit.
func (r *registrar) admit(subject string, s *avro.Schema, weight *int, limit int) (*registration, error) {
	id := schemaID{subject, s.Sum()}
	if reg, ok := r.admitted[id]; ok {
		return reg, nil
	}
	if s.Weight() > limit-*weight {
		return nil, errTooManySchemas
	}
	if r.admitted == nil {
		r.admitted = map[schemaID]*registration{}
	}
	reg := &registration{}
	r.admitted[id] = reg
	*weight += s.Weight()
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

// localSubject keeps a peer from naming a schema context, or a URL path in an
// external registry. Distinct subjects stay distinct.
func localSubject(p *part) string {
	subject := cmp.Or(p.subject, p.name)
	b := make([]byte, 0, maxSubjectSize+3)
	for i := 0; i < len(subject) && len(b) <= maxSubjectSize; i++ {
		switch c := subject[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', c == '_', c == '-',
			c == ':' && i > 0, c == '.' && i > 0 && subject[i-1] != ':':
			b = append(b, c)
		default:
			b = hex.AppendEncode(append(b, '~'), []byte{c})
		}
	}
	if len(b) > maxSubjectSize {
		sum := sha256.Sum256([]byte(subject))
		b = hex.AppendEncode(append(b[:maxSubjectSize], "~~"...), sum[:16])
	}
	return string(b)
}
