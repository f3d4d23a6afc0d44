package record

import (
	"context"
	"fmt"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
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
	// MaxRecordSize is the largest record that the pipeline takes, if the user
	// has raised that above Conduit's default.
	MaxRecordSize int
	// PluginLimit is Conduit's limit on a message to a plugin. Default: 4 MiB.
	PluginLimit int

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
		return d.readPayload(ctx, payload)
	}
	h, err := header.Parse(head)
	if err != nil {
		return unreadable(payload, err)
	}
	if !h.Whole {
		p := d.readPayload(ctx, payload)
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
	d.complete(&p)
	d.fit(ctx, &p)
	d.shrink(&p)
	// A larger message got here only because the user raised the limits.
	if limit := d.sizeLimit(&p); len(head)+len(payload) <= limit && p.size() > limit {
		p = unreadable(payload, errRecordSize)
		p.position = h.Position
	}
	return p
}

// readPayload reads a message that has no record in its header.
func (d *Decoder) readPayload(ctx context.Context, payload []byte) parts {
	var p parts
	switch d.Format {
	case FormatJSON:
		object, err := json.Read(payload)
		if err != nil {
			return unreadable(payload, err)
		}
		p = created(object)
	case FormatOpenCDC:
		rec, err := json.ReadRecord(payload)
		if err != nil {
			return unreadable(payload, err)
		}
		rec.Metadata = adoptMetadata(rec.Metadata)
		p = split(rec)
	default:
		return created(rawData(payload))
	}
	p.key.foreign, p.payload.foreign = true, true
	d.fit(ctx, &p)
	if p.size() > d.sizeLimit(&p) {
		return unreadable(payload, errRecordSize)
	}
	return p
}

// complete gives the record in a header a valid operation, and the format that was asked for.
func (d *Decoder) complete(p *parts) {
	if !slices.Contains(operations, p.operation) {
		addCause(p.metadata, fmt.Errorf("operation %d is unknown and became create", p.operation))
		p.operation = opencdc.OperationCreate
	}
	if raw, _ := p.payload.data[current].(opencdc.RawData); raw != nil && p.payload.schema == nil && d.Format == FormatJSON {
		if object, err := json.Read(raw); err != nil {
			addCause(p.metadata, err)
		} else {
			restoreExact(object, p.payload.exact)
			p.payload.data[current], p.payload.text, p.payload.foreign = object, raw, true
		}
	}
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
