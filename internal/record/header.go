package record

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
)

// A header is the magic, the version, any number of fields (a tag, a length
// and a body) and fieldEnd. Journals store headers, so no number in this file
// may change its meaning.
const (
	headerMagic   = "SPR"
	headerVersion = 1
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
)

// A form opens the body of a data field. Nil data has no field.
type form byte

const (
	formInline      form = 0 // never written: asks for one of the next three
	formNilRaw      form = 1
	formRaw         form = 2 // the rest of the field
	formTyped       form = 3 // the rest of the field, as a typed value
	formPayloadRaw  form = 4 // the payload
	formPayloadJSON form = 5 // the payload, with every number a float64
)

var errMetadataText = errors.New("invalid UTF-8 in metadata was replaced")

// appendOriginHeader appends the header of a message whose payload is the
// whole record.
func appendOriginHeader(b []byte, position opencdc.Position) []byte {
	return append(beginHeader(b, position), fieldEnd)
}

// appendRecordHeader appends a header that holds p, leaving out after if
// afterForm points to the payload.
func appendRecordHeader(b []byte, p *parts, afterForm form) ([]byte, error) {
	b = beginHeader(b, p.position)
	b, body := beginField(b, fieldOperation)
	b = endField(binary.AppendUvarint(b, uint64(p.operation)), body)
	b = appendMetadata(b, p.metadata)
	b = appendSchema(b, fieldKeySchema, &p.key)
	b = appendSchema(b, fieldPayloadSchema, &p.payload)

	b, err := appendData(b, fieldKey, p.key.data[current])
	if err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	if b, err = appendData(b, fieldBefore, p.payload.data[previous]); err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	if afterForm != formInline {
		b = append(b, fieldAfter, 1, byte(afterForm))
	} else if b, err = appendData(b, fieldAfter, p.payload.data[current]); err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	return append(b, fieldEnd), nil
}

func beginHeader(b []byte, position opencdc.Position) []byte {
	b = append(b, headerMagic...)
	return appendSized(append(b, headerVersion, fieldPosition), position)
}

// beginField returns the offset of the field's body, to be given to endField.
func beginField(b []byte, tag byte) (_ []byte, body int) {
	return append(b, tag, 0), len(b) + 2
}

// endField fills in the length, and moves the body if one byte is too few.
func endField(b []byte, body int) []byte {
	var length [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(length[:], uint64(len(b)-body))
	return slices.Replace(b, body-1, body, length[:n]...)
}

func appendMetadata(b []byte, md opencdc.Metadata) []byte {
	b, body := beginField(b, fieldMetadata)
	for key, value := range md {
		if !isLocalKey(key) {
			b = appendSized(appendSized(b, key), value)
		}
	}
	return endField(b, body)
}

func appendSchema(b []byte, tag byte, p *part) []byte {
	if p.schema == nil {
		return b
	}
	b, body := beginField(b, tag)
	return endField(append(appendSized(b, p.subject), p.schema...), body)
}

func appendData(b []byte, tag byte, data opencdc.Data) ([]byte, error) {
	if data == nil {
		return b, nil
	}
	b, body := beginField(b, tag)
	switch raw, isRaw := data.(opencdc.RawData); {
	case !isRaw:
		var err error
		if b, err = appendTyped(append(b, byte(formTyped)), data, 0); err != nil {
			return nil, err
		}
	case raw == nil:
		b = append(b, byte(formNilRaw))
	default:
		b = append(append(b, byte(formRaw)), raw...)
	}
	return endField(b, body), nil
}

// readHeader returns what a header holds, aliasing header and payload. If
// whole is false, only the position is meaningful.
func readHeader(header, payload []byte) (p parts, whole bool, err error) {
	rest, ours := bytes.CutPrefix(header, []byte(headerMagic))
	if !ours || len(rest) == 0 {
		return parts{}, false, errors.New("the header is not a record header")
	}
	if rest[0] != headerVersion {
		return parts{}, false, fmt.Errorf("the header has version %d, not %d: upgrade this connector", rest[0], headerVersion)
	}

	p = split(opencdc.Record{})
	fields := cursor{rest: rest[1:]}
	var seen [fieldPayloadSchema + 1]bool
	for tag := fields.uint8(); tag != fieldEnd; tag = fields.uint8() {
		body := cursor{rest: fields.sized()}
		if int(tag) >= len(seen) || fields.err != nil {
			continue
		}
		if seen[tag] {
			fields.fail(fmt.Errorf("field %d is repeated", tag))
			break
		}
		seen[tag] = true
		p.readField(tag, &body, payload)
		if err := body.finish(); err != nil {
			fields.fail(fmt.Errorf("field %d: %w", tag, err))
		}
	}
	if err := fields.finish(); err != nil {
		return parts{}, false, fmt.Errorf("the header is damaged: %w", err)
	}
	if p.metadata == nil && seen[fieldOperation] {
		p.metadata = make(opencdc.Metadata, spareMetadata)
	}
	return p, seen[fieldOperation], nil
}

func (p *parts) readField(tag byte, body *cursor, payload []byte) {
	switch tag {
	case fieldPosition:
		p.position = body.takeAll()
	case fieldOperation:
		p.operation = opencdc.Operation(body.uvarint())
	case fieldMetadata:
		p.metadata = readMetadata(body)
	case fieldKey:
		p.key.data[current] = readInline(form(body.uint8()), body)
	case fieldBefore:
		p.payload.data[previous] = readInline(form(body.uint8()), body)
	case fieldAfter:
		p.payload.data[current] = readAfter(body, payload)
	case fieldKeySchema:
		p.key.subject, p.key.schema = string(body.sized()), body.takeAll()
	case fieldPayloadSchema:
		p.payload.subject, p.payload.schema = string(body.sized()), body.takeAll()
	}
}

func readMetadata(c *cursor) opencdc.Metadata {
	pairs := 0
	for ahead := *c; len(ahead.rest) > 0 && pairs < maxPrealloc; pairs++ {
		ahead.sized()
		ahead.sized()
	}
	md := make(opencdc.Metadata, pairs+spareMetadata)

	// All keys and values are slices of one string, to save allocations.
	all, replaced := string(c.rest), false
	next := func() string {
		size := len(c.sized())
		end := len(all) - len(c.rest)
		s := all[end-size : end]
		if !utf8.ValidString(s) {
			s, replaced = validText(s), true
		}
		return s
	}
	for len(c.rest) > 0 {
		if key, value := next(), next(); !isLocalKey(key) {
			md[key] = value
		}
	}
	if replaced {
		addCause(md, errMetadataText)
	}
	return md
}

func readAfter(c *cursor, payload []byte) opencdc.Data {
	switch f := form(c.uint8()); f {
	case formPayloadRaw:
		return rawData(payload)
	case formPayloadJSON:
		object, err := jsonReader{number: nearestFloat, maxDepth: maxWireDepth}.object(payload)
		if err != nil {
			c.fail(err)
		}
		return object
	default:
		return readInline(f, c)
	}
}

func readInline(f form, c *cursor) opencdc.Data {
	switch f {
	case formNilRaw:
		return opencdc.RawData(nil)
	case formRaw:
		return opencdc.RawData(c.takeAll())
	case formTyped:
		data, ok := readTyped(c, 0).(opencdc.StructuredData)
		if !ok {
			c.fail(errors.New("the value is not structured data"))
		}
		return data
	default:
		c.fail(fmt.Errorf("form %d is unknown", f))
		return nil
	}
}

// rawData returns a payload as data that is not nil even when it is empty.
func rawData(payload []byte) opencdc.RawData {
	if payload == nil {
		return opencdc.RawData{}
	}
	return payload
}
