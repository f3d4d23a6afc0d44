package record

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

var errAvroInexact = errors.New("the Avro schema would change a value")

// schemas turns the data of parts into Avro and back.
type schemas struct{ avro.Cache }

// fetchSchema sets the schema of p, if it has data and md names a schema.
func fetchSchema(ctx context.Context, p *part, md opencdc.Metadata) error {
	subject := md[p.subjectKey]
	if subject == "" || md[p.versionKey] == "" || p.data[current] == nil && p.data[previous] == nil {
		return nil
	}
	version, err := strconv.Atoi(md[p.versionKey])
	if err != nil || version < 1 {
		return fmt.Errorf("metadata %s is %s, not a version number", p.versionKey, foreign.Quote(md[p.versionKey]))
	}
	found, err := schema.Get(ctx, subject, version)
	if err != nil {
		return fmt.Errorf("get version %d of schema %s: %w", version, foreign.Quote(subject), foreign.Error(err))
	}
	if found.Type != schema.TypeAvro {
		return fmt.Errorf("schema %s has type %v, and only Avro is supported", foreign.Quote(subject), found.Type)
	}
	p.subject, p.schema = subject, found.Bytes
	return nil
}

// carry gives p the schema that md names and makes all its data Avro.
// If structured data does not fit, it makes all the data structured instead.
func (c *schemas) carry(ctx context.Context, p *part, md opencdc.Metadata) error {
	err := fetchSchema(ctx, p, md)
	if p.schema != nil && holds[opencdc.StructuredData](p) {
		var s *avro.Schema
		if s, err = c.Parse(p.schema); err == nil {
			p.data, err = encodePart(s, p)
		}
		if err != nil {
			return c.drop(p)
		}
	}
	if !holds[opencdc.RawData](p) {
		return nil // structured data does not need the schema
	}
	return err
}

// drop decodes the Avro data in p, which then needs no schema.
func (c *schemas) drop(p *part) (err error) {
	for i, data := range p.data {
		if p.data[i], err = c.decode(p.schema, data); err != nil {
			return err
		}
	}
	p.schema = nil
	return nil
}

func (c *schemas) decode(schema []byte, data opencdc.Data) (opencdc.Data, error) {
	if _, raw := data.(opencdc.RawData); !raw || schema == nil {
		return data, nil
	}
	s, err := c.Parse(schema)
	if err != nil {
		return nil, err
	}
	return decodeData(s, data)
}

// decodeData decodes raw data and returns other data as it is. Empty data that
// does not decode means no data, as it does to Conduit's destinations.
func decodeData(s *avro.Schema, data opencdc.Data) (opencdc.Data, error) {
	raw, ok := data.(opencdc.RawData)
	if !ok {
		return data, nil
	}
	switch object, err := s.Decode(raw); {
	case err == nil:
		return object, nil
	case len(raw) == 0:
		return data, nil
	default:
		return nil, err
	}
}

// checkData is decodeData for when the result is not needed.
func checkData(s *avro.Schema, data opencdc.Data) error {
	if raw, _ := data.(opencdc.RawData); len(raw) > 0 {
		return s.Check(raw)
	}
	return nil
}

// encodePart returns the data of p with all that is structured encoded.
func encodePart(s *avro.Schema, p *part) (_ [2]opencdc.Data, err error) {
	out := p.data
	for i, data := range out {
		if data, ok := data.(opencdc.StructuredData); ok {
			if out[i], err = encodeExactly(s, data); err != nil {
				return p.data, err
			}
		}
	}
	return out, nil
}

// encodeExactly returns data as Avro, provided that a destination reads the same back.
func encodeExactly(s *avro.Schema, data opencdc.StructuredData) (opencdc.RawData, error) {
	data, err := value.Rewrite(data, avro.Leaf)
	if err != nil {
		return nil, err
	}
	want, err := json.Append(nil, data)
	if err != nil {
		return nil, err
	}
	encoded, err := s.Encode(data)
	if err != nil {
		return nil, err
	}
	if err := s.Check(encoded); err != nil {
		return nil, err
	}
	decoded, err := s.DecodeAsConduit(encoded)
	if err != nil {
		return nil, err
	}
	if got, err := json.Append(nil, decoded); err != nil || !bytes.Equal(got, want) {
		return nil, errAvroInexact
	}
	return encoded, nil
}
