package record

import (
	"context"
	"fmt"
	"maps"
	"strconv"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"
)

// An Encoder turns records into messages. It is not safe for concurrent use.
type Encoder struct {
	// WholeRecord makes the payload the whole record, as Record.Bytes writes
	// it. Otherwise the payload is after, and the header holds the rest.
	WholeRecord bool
	// DecodeKey and DecodePayload turn Avro data into JSON in the payload. The
	// key is in the payload only with WholeRecord.
	DecodeKey, DecodePayload bool

	header, payload []byte
	schemas         schemaCache
}

// Encode returns the message for rec, which it leaves unchanged. The header
// and payload are valid until the next call, and the payload may alias rec.
// An error concerns this record alone, and its text is valid UTF-8.
func (e *Encoder) Encode(ctx context.Context, rec opencdc.Record) (header, payload []byte, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %s", quote(fmt.Sprint(p)))
		}
		if err != nil {
			header, payload, err = nil, nil, fmt.Errorf("cannot encode the record: %w", err)
		}
	}()
	if e.WholeRecord {
		return e.encodeRecord(ctx, rec)
	}
	return e.encodePayload(ctx, rec)
}

func (e *Encoder) encodePayload(ctx context.Context, rec opencdc.Record) (header, payload []byte, err error) {
	p := split(rec)
	for _, pt := range p.both() {
		if err := e.carrySchema(ctx, pt, p.metadata); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", pt.name, err)
		}
	}
	payload, afterForm, err := e.renderAfter(rec.Payload.After, &p.payload)
	if err != nil {
		return nil, nil, fmt.Errorf("payload: %w", err)
	}
	if header, err = appendRecordHeader(e.header[:0], &p, afterForm); err != nil {
		return nil, nil, err
	}
	e.header = header
	return header, payload, nil
}

// carrySchema gives p the schema that md names and makes all its data Avro.
// If structured data does not fit, it makes all the data structured instead.
func (e *Encoder) carrySchema(ctx context.Context, p *part, md opencdc.Metadata) error {
	err := fetchSchema(ctx, p, md)
	if p.schema != nil && holds[opencdc.StructuredData](p) {
		var s *avroSchema
		if s, err = e.schemas.parse(p.schema); err == nil {
			p.data, err = s.encodePart(p)
		}
		if err != nil {
			return e.dropSchema(p)
		}
	}
	if !holds[opencdc.RawData](p) {
		return nil // structured data does not need the schema
	}
	return err
}

// dropSchema decodes the Avro data in p, which then needs no schema.
func (e *Encoder) dropSchema(p *part) (err error) {
	for i, data := range p.data {
		if p.data[i], err = e.decodeAvro(p.schema, data); err != nil {
			return err
		}
	}
	p.schema = nil
	return nil
}

func (e *Encoder) decodeAvro(schema []byte, data opencdc.Data) (opencdc.Data, error) {
	if _, raw := data.(opencdc.RawData); !raw || schema == nil {
		return data, nil
	}
	s, err := e.schemas.parse(schema)
	if err != nil {
		return nil, err
	}
	return s.decodeData(data)
}

// renderAfter returns the payload for a record's after, and whether the header
// can point to it for the data that p holds.
func (e *Encoder) renderAfter(after opencdc.Data, p *part) (_ []byte, _ form, err error) {
	if e.DecodePayload {
		if after, err = e.decodeAvro(p.schema, after); err != nil {
			return nil, 0, err
		}
	}
	if p.schema == nil {
		after = p.data[current]
	}

	if raw, ok := after.(opencdc.RawData); ok && raw != nil {
		return raw, formPayloadRaw, nil
	}
	object, _ := after.(opencdc.StructuredData)
	if object == nil {
		return nil, formInline, nil
	}
	text, err := appendJSON(e.payload[:0], object, 0)
	if err != nil {
		return nil, 0, err
	}
	e.payload = text
	if p.schema == nil {
		if t, _ := inspect(object); t == 0 {
			return text, formPayloadJSON, nil
		}
	}
	return text, formInline, nil
}

func (e *Encoder) encodeRecord(ctx context.Context, rec opencdc.Record) (header, payload []byte, err error) {
	p := split(rec)
	if err := e.prepareForSerializer(ctx, &p.key, p.metadata, e.DecodeKey); err != nil {
		return nil, nil, fmt.Errorf("key: %w", err)
	}
	if err := e.prepareForSerializer(ctx, &p.payload, p.metadata, e.DecodePayload); err != nil {
		return nil, nil, fmt.Errorf("payload: %w", err)
	}
	p.metadata = withoutSchemaKeys(p.metadata)
	p.join(&rec)
	e.header = appendOriginHeader(e.header[:0], rec.Position)
	return e.header, rec.Bytes(), nil
}

// prepareForSerializer decodes Avro data if asked to, and replaces the values
// on which Record.Bytes would panic.
func (e *Encoder) prepareForSerializer(ctx context.Context, p *part, md opencdc.Metadata, decode bool) (err error) {
	if decode && holds[opencdc.RawData](p) {
		if err := fetchSchema(ctx, p, md); err != nil {
			return err
		}
		if err := e.dropSchema(p); err != nil {
			return err
		}
	}
	for i, data := range p.data {
		if object, ok := data.(opencdc.StructuredData); ok {
			if t, _ := inspect(object); t&^hasGoTypes == 0 {
				continue
			}
			if p.data[i], err = rewrite(object, jsonLeaf); err != nil {
				return err
			}
		}
	}
	return nil
}

// fetchSchema sets the schema of p, if it has data and md names a schema.
func fetchSchema(ctx context.Context, p *part, md opencdc.Metadata) error {
	subject := md[p.subjectKey]
	if subject == "" || md[p.versionKey] == "" || p.data[current] == nil && p.data[previous] == nil {
		return nil
	}
	version, err := strconv.Atoi(md[p.versionKey])
	if err != nil || version < 1 {
		return fmt.Errorf("metadata %s is %s, not a version number", p.versionKey, quote(md[p.versionKey]))
	}
	found, err := schema.Get(ctx, subject, version)
	if err != nil {
		return fmt.Errorf("get version %d of schema %s: %w", version, quote(subject), quotedError{err})
	}
	if found.Type != schema.TypeAvro {
		return fmt.Errorf("schema %s has type %v, and only Avro is supported", quote(subject), found.Type)
	}
	p.subject, p.schema = subject, found.Bytes
	return nil
}

// withoutSchemaKeys copies md only if it has to.
func withoutSchemaKeys(md opencdc.Metadata) opencdc.Metadata {
	for key := range md {
		if isSchemaKey(key) {
			md = maps.Clone(md)
			maps.DeleteFunc(md, func(key, _ string) bool { return isSchemaKey(key) })
			break
		}
	}
	return md
}
