package record

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"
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
func (d *Decoder) Decode(ctx context.Context, header, payload []byte) (rec opencdc.Record) {
	defer func() {
		if p := recover(); p != nil {
			raw := unreadable(payload, fmt.Errorf("panic: %s", quote(fmt.Sprint(p))))
			raw.join(&rec)
		}
	}()
	p := d.decode(ctx, header, payload)
	setOrigin(p.metadata, p.position)
	p.join(&rec)
	return rec
}

func (d *Decoder) decode(ctx context.Context, header, payload []byte) parts {
	if len(header) == 0 {
		return d.readPayload(payload)
	}
	sent, whole, err := readHeader(header, payload)
	if err != nil {
		return unreadable(payload, err)
	}
	p := sent
	if whole {
		p = d.complete(ctx, p, payload, len(header)+len(payload))
	} else {
		p = d.readPayload(payload)
	}
	if len(sent.position) > 0 {
		p.position = sent.position
	}
	return p
}

// readPayload reads a message that has no record in its header.
func (d *Decoder) readPayload(payload []byte) parts {
	var p parts
	switch d.Format {
	case FormatJSON:
		object, err := readPeerJSON(payload, maxDepth)
		if err != nil {
			return unreadable(payload, err)
		}
		p = created(object)
	case FormatOpenCDC:
		object, err := readPeerJSON(payload, maxDepth+envelopeDepth)
		if err != nil {
			return unreadable(payload, err)
		}
		if p, err = readOpenCDC(object); err != nil {
			return unreadable(payload, err)
		}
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
		if object, err := readPeerJSON(raw, maxDepth); err != nil {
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
				if p.data[i], err = rewrite(object, unchanged); err != nil {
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
		s, err := d.schemas.cache.parse(schema)
		if err != nil {
			return data
		}
		if object, err = s.decode(raw); err != nil {
			return data
		}
	}
	text, _ := appendJSON(nil, object, 0) // what this package has read always has a JSON form
	return opencdc.RawData(text)
}

func readPeerJSON(text []byte, maxDepth int) (opencdc.StructuredData, error) {
	text, err := jsonToUTF8(text)
	if err != nil {
		return nil, err
	}
	return jsonReader{number: exactFloat, maxDepth: maxDepth}.object(text)
}

func created(after opencdc.Data) parts {
	return split(opencdc.Record{
		Operation: opencdc.OperationCreate,
		Metadata:  make(opencdc.Metadata, spareMetadata),
		Payload:   opencdc.Change{After: after},
	})
}

func unreadable(payload []byte, cause error) parts {
	p := created(rawData(payload))
	addCause(p.metadata, cause)
	return p
}
