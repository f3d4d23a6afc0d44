package record

import (
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// A part is data that shares one schema: the key, or before and after.
type part struct {
	*role
	data [2]opencdc.Data // indexed by current and previous

	// With a schema, all data that is not nil is raw Avro, but see [Decoder.inferForAfter].
	schema  []byte
	subject string

	// text is the current data as the message has it in JSON, if it does.
	text []byte
	// foreign is set if the data is JSON that the source was asked to read.
	foreign bool
	// exact has the fields of the current data that JSON would not bring back.
	exact opencdc.StructuredData
}

const (
	current  = iota // the key, or after
	previous        // before
)

// A role names a part in errors, subjects and metadata.
type role struct {
	name, subjectKey, versionKey string
}

var (
	keyRole     = &role{"key", opencdc.MetadataKeySchemaSubject, opencdc.MetadataKeySchemaVersion}
	payloadRole = &role{"payload", opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion}
)

// parts is a record taken apart, so that key and payload share their code.
type parts struct {
	position  opencdc.Position
	operation opencdc.Operation
	metadata  opencdc.Metadata
	key       part
	payload   part
}

func split(rec opencdc.Record) parts {
	return parts{
		position:  rec.Position,
		operation: rec.Operation,
		metadata:  rec.Metadata,
		key:       part{role: keyRole, data: [2]opencdc.Data{current: rec.Key}},
		payload:   part{role: payloadRole, data: [2]opencdc.Data{current: rec.Payload.After, previous: rec.Payload.Before}},
	}
}

func (p *parts) both() [2]*part { return [2]*part{&p.key, &p.payload} }

// join sets everything in rec but its position and serializer.
func (p *parts) join(rec *opencdc.Record) {
	rec.Operation = p.operation
	rec.Metadata = p.metadata
	rec.Key = p.key.data[current]
	rec.Payload = opencdc.Change{Before: p.payload.data[previous], After: p.payload.data[current]}
}

// holds reports whether any of the part's data is a T.
func holds[T opencdc.Data](p *part) bool {
	_, first := p.data[current].(T)
	_, second := p.data[previous].(T)
	return first || second
}

// header returns p as a header, in which form says where after is.
func (p *parts) header(form header.Form) header.Header {
	h := header.Header{
		Position: p.position, Whole: true, Operation: p.operation, Metadata: p.metadata,
		Key: p.key.data[current], Before: p.payload.data[previous], Payload: form, ExactAfter: p.payload.exact,
		KeySchema:     header.Schema{Subject: p.key.subject, Text: p.key.schema},
		PayloadSchema: header.Schema{Subject: p.payload.subject, Text: p.payload.schema},
	}
	if form == header.Inline {
		h.After = p.payload.data[current]
	}
	return h
}

// partsOf returns the record in a whole header and its payload, which it aliases.
func partsOf(h *header.Header, payload []byte) (_ parts, err error) {
	after := h.After
	switch h.Payload {
	case header.PayloadRaw:
		after = rawData(payload)
	case header.PayloadJSON:
		after, err = json.ReadFloats(payload)
	case header.PayloadTyped:
		after, err = header.ParseTyped(payload)
	}
	if err != nil {
		return parts{}, fmt.Errorf("the payload is not what the header says: %w", err)
	}
	p := split(opencdc.Record{
		Position: h.Position, Operation: h.Operation, Metadata: h.Metadata,
		Key: h.Key, Payload: opencdc.Change{Before: h.Before, After: after},
	})
	p.key.subject, p.key.schema = h.KeySchema.Subject, h.KeySchema.Text
	p.payload.subject, p.payload.schema = h.PayloadSchema.Subject, h.PayloadSchema.Text
	p.payload.exact = h.ExactAfter
	if !h.Compact && h.Payload != header.PayloadRaw {
		p.payload.text = payload
	}
	return p, nil
}

// rawData returns a payload as data that is not nil even when it is empty.
func rawData(payload []byte) opencdc.RawData {
	if payload == nil {
		return opencdc.RawData{}
	}
	return payload
}
