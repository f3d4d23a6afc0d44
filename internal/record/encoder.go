package record

import (
	"context"
	"errors"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// maxJSONGrowth is how much longer than its protobuf form data may be as JSON.
// Escapes and digits could otherwise make too large what Conduit has carried.
const maxJSONGrowth = 4 << 10

// An Encoder turns records into messages. It is not safe for concurrent use.
type Encoder struct {
	// WholeRecord makes the payload the whole record, as Record.Bytes writes
	// it. Otherwise the payload is after, and the header holds the rest.
	WholeRecord bool
	// DecodeKey and DecodePayload turn Avro data into JSON in the payload. The
	// key is in the payload only with WholeRecord.
	DecodeKey, DecodePayload bool
	// Compact allows messages in [DialectCompact].
	Compact bool
	// Request says that a reply is to take the payload's place: see [Results].
	Request bool

	head, payload []byte
	schemas       schemas
}

// Encode returns the message for rec, which it leaves unchanged. The header
// and payload are valid until the next call, and the payload may alias rec.
// An error concerns this record alone, and its text is valid UTF-8.
func (e *Encoder) Encode(ctx context.Context, rec opencdc.Record) (head, payload []byte, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %s", foreign.Quote(fmt.Sprint(p)))
		}
		if err != nil {
			head, payload, err = nil, nil, fmt.Errorf("cannot encode the record: %w", err)
		}
	}()
	if e.WholeRecord {
		return e.encodeRecord(ctx, rec)
	}
	return e.encodePayload(ctx, rec)
}

func (e *Encoder) encodePayload(ctx context.Context, rec opencdc.Record) (head, payload []byte, err error) {
	p := split(rec)
	if e.Request {
		p.payload.exact = e.exactFields(ctx, p.payload, p.metadata)
	}
	for _, pt := range p.both() {
		err := e.schemas.carry(ctx, pt, p.metadata)
		if !e.decodes(pt) && (errors.Is(err, schema.ErrSubjectNotFound) || errors.Is(err, schema.ErrVersionNotFound)) {
			continue // other destinations would not have looked
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", pt.name, err)
		}
	}
	return e.encodeParts(&p, rec.Payload.After)
}

func (e *Encoder) decodes(p *part) bool {
	if p.role == keyRole {
		return e.DecodeKey
	}
	return e.DecodePayload
}

// encodeParts writes p. after is what the payload shows to other programs, and
// p may hold it in another form.
func (e *Encoder) encodeParts(p *parts, after opencdc.Data) (head, payload []byte, err error) {
	if p.payload.schema == nil {
		after = p.payload.data[current]
	}
	var b body
	raw, _ := p.payload.data[current].(opencdc.RawData)
	_, structured := after.(opencdc.StructuredData)
	if e.Compact && p.payload.schema != nil && len(raw) > 0 && (e.DecodePayload || structured) {
		b, err = e.avroBody(p.payload.schema, raw)
	} else {
		b, err = e.body(&p.payload, after)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("payload: %w", err)
	}
	h := p.header(b.form)
	h.Compact = b.compact
	e.head, err = h.Append(e.head[:0], isLocalKey)
	return e.head, b.payload, err
}

// A body is a payload, and what the header says about it.
type body struct {
	payload []byte
	form    header.Form
	compact bool
}

// avroBody leaves data as Avro, once it is sure that a [Translator] can make JSON of it.
func (e *Encoder) avroBody(schema []byte, data opencdc.RawData) (body, error) {
	s, err := e.schemas.Parse(schema)
	if err != nil {
		return body{}, err
	}
	if !s.IsObject() {
		return body{}, avro.ErrNotObject
	}
	return body{data, header.PayloadRaw, true}, s.Check(data)
}

// body returns after as raw bytes or JSON, unless the compact form is shorter.
func (e *Encoder) body(p *part, after opencdc.Data) (_ body, err error) {
	if e.DecodePayload {
		if after, err = e.schemas.decode(p.schema, after); err != nil {
			return body{}, err
		}
	}
	if raw, ok := after.(opencdc.RawData); ok && raw != nil {
		return body{payload: raw, form: header.PayloadRaw}, nil
	}
	object, _ := after.(opencdc.StructuredData)
	if object == nil {
		return body{form: header.Inline}, nil
	}

	t, size := inspect(object)
	compact := e.Compact && p.schema == nil
	if t == 0 || !compact {
		if e.payload, err = json.Append(e.payload[:0], object); err != nil {
			return body{}, err
		}
		if t != 0 || p.schema != nil { // JSON would lose something, so the header has after too
			return body{payload: e.payload, form: header.Inline}, nil
		}
		if !compact || len(e.payload) <= size+maxJSONGrowth {
			return body{payload: e.payload, form: header.PayloadJSON}, nil
		}
	}
	e.payload, err = header.AppendTyped(e.payload[:0], object)
	return body{e.payload, header.PayloadTyped, true}, err
}

func (e *Encoder) encodeRecord(ctx context.Context, rec opencdc.Record) (head, payload []byte, err error) {
	p, h := split(rec), header.Header{Position: rec.Position}
	if e.Request {
		h.ExactKey, h.ExactAfter = e.exactFields(ctx, p.key, p.metadata), e.exactFields(ctx, p.payload, p.metadata)
	}
	for _, pt := range p.both() {
		if err := e.prepareForSerializer(ctx, pt, p.metadata); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", pt.name, err)
		}
	}
	p.metadata = withoutSchemaKeys(p.metadata)
	p.join(&rec)
	e.head, err = h.Append(e.head[:0], nil)
	return e.head, rec.Bytes(), err
}

// prepareForSerializer decodes Avro data if asked to, and replaces the values
// on which Record.Bytes would panic or run out of memory.
func (e *Encoder) prepareForSerializer(ctx context.Context, p *part, md opencdc.Metadata) (err error) {
	if e.decodes(p) && holds[opencdc.RawData](p) {
		if err := fetchSchema(ctx, p, md); err != nil {
			return err
		}
		if err := e.schemas.drop(p); err != nil {
			return err
		}
	}
	for i, data := range p.data {
		if object, ok := data.(opencdc.StructuredData); ok {
			t, size := inspect(object)
			levels := affordableLevels(size)
			if t&^hasGoTypes == 0 && !nestsBeyond(object, levels) {
				continue
			}
			if object, err = value.Rewrite(object, json.Leaf); err != nil {
				return err
			}
			flatten(map[string]any(object), levels)
			p.data[i] = object
		}
	}
	return nil
}
