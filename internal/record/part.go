package record

import (
	"github.com/conduitio/conduit-commons/opencdc"
)

// A part is data that shares one schema: the key, or before and after.
type part struct {
	*role
	data [2]opencdc.Data // indexed by current and previous

	// With a schema, all data that is not nil is raw Avro.
	schema  []byte
	subject string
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
