package record

import (
	"context"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// An Encoder turns records into messages. It is not safe for concurrent use.
type Encoder struct {
	// WholeRecord makes the payload the whole record, as Record.Bytes writes
	// it. Otherwise the payload is after, and the header holds the rest.
	WholeRecord bool
	// DecodeKey and DecodePayload turn Avro data into JSON in the payload. The
	// key is in the payload only with WholeRecord.
	DecodeKey, DecodePayload bool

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
	for _, pt := range p.both() {
		if err := e.schemas.carry(ctx, pt, p.metadata); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", pt.name, err)
		}
	}
	payload, afterForm, err := e.renderAfter(rec.Payload.After, &p.payload)
	if err != nil {
		return nil, nil, fmt.Errorf("payload: %w", err)
	}
	h := p.header(afterForm)
	e.head, err = h.Append(e.head[:0], isLocalKey)
	return e.head, payload, err
}

// renderAfter returns the payload for a record's after, and whether the header
// can point to it for the data that p holds.
func (e *Encoder) renderAfter(after opencdc.Data, p *part) (_ []byte, _ header.Form, err error) {
	if e.DecodePayload {
		if after, err = e.schemas.decode(p.schema, after); err != nil {
			return nil, 0, err
		}
	}
	if p.schema == nil {
		after = p.data[current]
	}

	if raw, ok := after.(opencdc.RawData); ok && raw != nil {
		return raw, header.PayloadRaw, nil
	}
	object, _ := after.(opencdc.StructuredData)
	if object == nil {
		return nil, header.Inline, nil
	}
	text, err := json.Append(e.payload[:0], object)
	if err != nil {
		return nil, 0, err
	}
	e.payload = text
	if p.schema == nil {
		if t, _ := inspect(object); t == 0 {
			return text, header.PayloadJSON, nil
		}
	}
	return text, header.Inline, nil
}

func (e *Encoder) encodeRecord(ctx context.Context, rec opencdc.Record) (head, payload []byte, err error) {
	p := split(rec)
	if err := e.prepareForSerializer(ctx, &p.key, p.metadata, e.DecodeKey); err != nil {
		return nil, nil, fmt.Errorf("key: %w", err)
	}
	if err := e.prepareForSerializer(ctx, &p.payload, p.metadata, e.DecodePayload); err != nil {
		return nil, nil, fmt.Errorf("payload: %w", err)
	}
	p.metadata = withoutSchemaKeys(p.metadata)
	p.join(&rec)
	h := header.Header{Position: rec.Position}
	e.head, err = h.Append(e.head[:0], nil)
	return e.head, rec.Bytes(), err
}

// prepareForSerializer decodes Avro data if asked to, and replaces the values
// on which Record.Bytes would panic.
func (e *Encoder) prepareForSerializer(ctx context.Context, p *part, md opencdc.Metadata, decode bool) (err error) {
	if decode && holds[opencdc.RawData](p) {
		if err := fetchSchema(ctx, p, md); err != nil {
			return err
		}
		if err := e.schemas.drop(p); err != nil {
			return err
		}
	}
	for i, data := range p.data {
		if object, ok := data.(opencdc.StructuredData); ok {
			if t, _ := inspect(object); t&^hasGoTypes == 0 {
				continue
			}
			if p.data[i], err = value.Rewrite(object, json.Leaf); err != nil {
				return err
			}
		}
	}
	return nil
}
