package record

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// A Format says how to read a payload.
type Format int

const (
	// FormatRaw keeps the payload's bytes, as after.
	FormatRaw Format = iota
	// FormatJSON reads a JSON object into a structured after.
	FormatJSON
	// FormatOpenCDC reads OpenCDC JSON into a whole record.
	FormatOpenCDC
)

var operations = []opencdc.Operation{
	opencdc.OperationCreate, opencdc.OperationUpdate, opencdc.OperationDelete, opencdc.OperationSnapshot,
}

// A Decoder turns messages into records. It is not safe for concurrent use.
type Decoder struct {
	// Format says how to read a payload that the header does not describe.
	Format Format
	// Builtin says that records reach Conduit as Go values. Otherwise they
	// cross protobuf, and the Decoder keeps them exact on the way.
	Builtin bool

	schemas registrar
}

// Decode returns the record in a message, whose header may be empty. It takes
// over header and payload, which the record may alias.
//
// The record has a valid operation, metadata that is not nil, and no position.
// What cannot be read exactly is raw, with the cause in [MetadataError].
func (d *Decoder) Decode(ctx context.Context, head, payload []byte) (rec opencdc.Record) {
	defer func() {
		if p := recover(); p != nil {
			raw := unreadable(payload, fmt.Errorf("panic: %s", foreign.Quote(fmt.Sprint(p))))
			raw.join(&rec)
		}
	}()
	p := d.decode(ctx, head, payload)
	setOrigin(p.metadata, p.position)
	p.join(&rec)
	return rec
}

func (d *Decoder) decode(ctx context.Context, head, payload []byte) parts {
	if len(head) == 0 {
		return d.readPayload(payload)
	}
	h, err := header.Parse(head)
	if err != nil {
		return unreadable(payload, err)
	}
	if !h.Whole {
		p := d.readPayload(payload)
		if len(h.Position) > 0 {
			p.position = h.Position
		}
		return p
	}
	p, err := partsOf(&h, payload)
	if err != nil {
		return unreadable(payload, err)
	}
	p.metadata = adoptMetadata(p.metadata)
	p = d.complete(ctx, p, payload, len(head)+len(payload))
	p.position = h.Position
	return p
}

// readPayload reads a message that has no record in its header.
func (d *Decoder) readPayload(payload []byte) parts {
	var p parts
	switch d.Format {
	case FormatJSON:
		object, err := json.Read(payload, maxDepth)
		if err != nil {
			return unreadable(payload, err)
		}
		p = created(object)
	case FormatOpenCDC:
		rec, err := json.ReadRecord(payload, maxDepth)
		if err != nil {
			return unreadable(payload, err)
		}
		rec.Metadata = adoptMetadata(rec.Metadata)
		p = split(rec)
	default:
		return created(rawData(payload))
	}

	switch t, size := p.inspect(); {
	case t.hazard() != nil:
		return unreadable(payload, t.hazard())
	case size > maxRecordSize:
		return unreadable(payload, errRecordSize)
	}
	return p
}

// complete turns the record in a header into one that Conduit can take.
func (d *Decoder) complete(ctx context.Context, p parts, payload []byte, messageSize int) parts {
	if !slices.Contains(operations, p.operation) {
		addCause(p.metadata, fmt.Errorf("operation %d is unknown and became create", p.operation))
		p.operation = opencdc.OperationCreate
	}
	if raw, _ := p.payload.data[current].(opencdc.RawData); raw != nil && p.payload.schema == nil && d.Format == FormatJSON {
		if object, err := json.Read(raw, maxDepth); err != nil {
			addCause(p.metadata, err)
		} else {
			p.payload.data[current] = object
		}
	}

	for _, pt := range p.both() {
		var err error
		if pt.schema != nil {
			err = d.schemas.attach(ctx, pt, p.metadata)
		} else if holds[opencdc.StructuredData](pt) {
			err = d.adapt(ctx, pt, p.metadata)
		}
		if err != nil {
			addCause(p.metadata, fmt.Errorf("%s: %w", pt.name, err))
			d.demote(pt, payload)
		}
	}
	return d.limitSize(p, payload, messageSize)
}

// adapt makes the structured data in p fit for its way to Conduit.
func (d *Decoder) adapt(ctx context.Context, p *part, md opencdc.Metadata) (err error) {
	first, _ := inspect(p.data[current])
	second, _ := inspect(p.data[previous])
	t := first | second
	if d.Builtin {
		t &^= hasGoTypes | hasInexact | hasNonFinite
	}
	if err := (t &^ hasInvalidText).hazard(); err != nil {
		return err
	}
	if t&hasInvalidText != 0 {
		addCause(md, fmt.Errorf("%s: invalid UTF-8 was replaced", p.name))
	}

	switch {
	case t&hasInexact != 0:
		if err := d.schemas.infer(ctx, p, md); err != nil {
			return fmt.Errorf("neither protobuf nor Avro holds its values exactly: %w", err)
		}
	case t != 0:
		for i, data := range p.data {
			if object, ok := data.(opencdc.StructuredData); ok {
				if p.data[i], err = value.Rewrite(object, func(v any) any { return v }); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// limitSize keeps a record that grew since it was a message from stopping the
// pipeline at its next plugin.
func (d *Decoder) limitSize(p parts, payload []byte, messageSize int) parts {
	fits := func() bool {
		_, size := p.inspect()
		return size <= maxRecordSize
	}
	for _, pt := range [...]*part{&p.payload, &p.key} {
		if holds[opencdc.StructuredData](pt) && !fits() {
			addCause(p.metadata, fmt.Errorf("%s: %w", pt.name, errRecordSize))
			d.demote(pt, payload)
		}
	}
	// A larger message got here only because the user raised the limits.
	if messageSize <= maxRecordSize && !fits() {
		return unreadable(payload, errRecordSize)
	}
	return p
}

// demote makes all data in p raw, and JSON where it can be read.
func (d *Decoder) demote(p *part, payload []byte) {
	for i, data := range p.data {
		raw, isRaw := data.(opencdc.RawData)
		if data == nil || isRaw && p.schema == nil {
			continue
		}
		// Unless it is Avro, the payload is after as the sender wrote it.
		if p.role == payloadRole && i == current && !bytes.Equal(raw, payload) {
			p.data[i] = rawData(payload)
		} else {
			p.data[i] = d.rawJSON(p.schema, data)
		}
	}
	p.schema = nil
}

// rawJSON returns structured or Avro data as JSON, or else as it is.
func (d *Decoder) rawJSON(schema []byte, data opencdc.Data) opencdc.Data {
	object, _ := data.(opencdc.StructuredData)
	if raw, ok := data.(opencdc.RawData); ok {
		s, err := d.schemas.cache.Parse(schema)
		if err != nil {
			return data
		}
		if object, err = s.Decode(raw); err != nil {
			return data
		}
	}
	text, _ := json.Append(nil, object) // what this package has read always has a JSON form
	return opencdc.RawData(text)
}

func created(after opencdc.Data) parts {
	return split(opencdc.Record{
		Operation: opencdc.OperationCreate,
		Metadata:  make(opencdc.Metadata, header.SpareMetadata),
		Payload:   opencdc.Change{After: after},
	})
}

func unreadable(payload []byte, cause error) parts {
	p := created(rawData(payload))
	addCause(p.metadata, cause)
	return p
}
