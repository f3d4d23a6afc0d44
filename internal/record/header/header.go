// Package header writes and reads the header of a message: all of a record
// that its payload does not hold. docs/internals/record-header.md specifies the bytes.
package header

import (
	"github.com/conduitio/conduit-commons/opencdc"
)

// A Header is a record as an acknowledged link carries it.
type Header struct {
	Position opencdc.Position
	// Whole is false if the payload is the whole record. Only Position counts then.
	Whole bool
	// Compact is true if the payload is not written out for other programs. Such
	// a header has version 2, and any other version 1.
	Compact   bool
	Operation opencdc.Operation
	Metadata  opencdc.Metadata

	Key, Before, After opencdc.Data
	// Payload says how the payload stands for After, which is nil if it does.
	Payload Form

	KeySchema, PayloadSchema Schema

	// ExactKey and ExactAfter have the fields of a request that its JSON does not hold exactly. They count even without Whole.
	ExactKey, ExactAfter opencdc.StructuredData
}

// A Schema is Avro, or absent if Text is nil. The data that it covers is raw.
type Schema struct {
	Subject string
	Text    []byte
}

// A Form opens the body of a data field. Nil data has no field.
type Form byte

// The forms that [Header.Payload] can have.
const (
	Inline       Form = 0 // never written: asks for formNilRaw, formRaw or formTyped
	PayloadRaw   Form = 4 // after is the payload
	PayloadJSON  Form = 5 // after is the payload, a JSON object with every number a float64
	PayloadTyped Form = 6 // after is the payload, as from [AppendTyped]; only if Compact
)

const (
	formNilRaw Form = 1
	formRaw    Form = 2 // the rest of the field
	formTyped  Form = 3 // the rest of the field, as a typed value
)

// A header is the magic, the version, any number of fields (a tag, a length
// and a body) and fieldEnd. Journals store headers, so no number in this package
// may change its meaning.
const (
	magic          = "SPR"
	version        = 1
	compactVersion = 2
)

const (
	fieldEnd           = 0
	fieldPosition      = 1
	fieldOperation     = 2 // marks a whole record
	fieldMetadata      = 3
	fieldKey           = 4
	fieldBefore        = 5
	fieldAfter         = 6
	fieldKeySchema     = 7
	fieldPayloadSchema = 8
	fieldExactKey      = 9
	fieldExactAfter    = 10
)
