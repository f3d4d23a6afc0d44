package header

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
)

// SpareMetadata is the room that Parse leaves in the metadata, for the keys that a receiver adds.
const SpareMetadata = 5

// IsCompact reports whether b is a header with [Header.Compact] set.
func IsCompact(b []byte) bool {
	return len(b) > len(magic) && string(b[:len(magic)]) == magic && b[len(magic)] == compactVersion
}

// Parse returns the header in b, which it aliases. Its text may be invalid UTF-8.
func Parse(b []byte) (h Header, err error) {
	rest, ours := bytes.CutPrefix(b, []byte(magic))
	if !ours || len(rest) == 0 {
		return Header{}, errors.New("the header is not a record header")
	}
	h.Compact = rest[0] == compactVersion
	if !h.Compact && rest[0] != version {
		return Header{}, fmt.Errorf("the header has version %d, and this release reads up to %d: upgrade this connector", rest[0], compactVersion)
	}

	fields := cursor.New(rest[1:])
	var seen [fieldExactAfter + 1]bool
	for tag := fields.Uint8(); tag != fieldEnd; tag = fields.Uint8() {
		body := cursor.New(fields.Sized())
		if int(tag) >= len(seen) || fields.Err() != nil {
			continue
		}
		if seen[tag] {
			fields.Fail(fmt.Errorf("field %d is repeated", tag))
			break
		}
		seen[tag] = true
		h.readField(tag, &body)
		if err := body.Finish(); err != nil {
			fields.Fail(fmt.Errorf("field %d: %w", tag, err))
		}
	}
	if err := fields.Finish(); err != nil {
		return Header{}, fmt.Errorf("the header is damaged: %w", err)
	}
	return h, nil
}

func (h *Header) readField(tag byte, body *cursor.Cursor) {
	switch tag {
	case fieldPosition:
		h.Position = body.TakeAll()
	case fieldOperation:
		h.Whole, h.Operation = true, opencdc.Operation(body.Uvarint())
	case fieldMetadata:
		h.Metadata = readMetadata(body)
	case fieldKey:
		h.Key = readInline(Form(body.Uint8()), body)
	case fieldBefore:
		h.Before = readInline(Form(body.Uint8()), body)
	case fieldAfter:
		if f := Form(body.Uint8()); f == PayloadRaw || f == PayloadJSON || f == PayloadTyped && h.Compact {
			h.Payload = f
		} else {
			h.After = readInline(f, body)
		}
	case fieldKeySchema:
		h.KeySchema = Schema{string(body.Sized()), body.TakeAll()}
	case fieldPayloadSchema:
		h.PayloadSchema = Schema{string(body.Sized()), body.TakeAll()}
	case fieldExactKey:
		h.ExactKey, _ = readInline(Form(body.Uint8()), body).(opencdc.StructuredData)
	case fieldExactAfter:
		h.ExactAfter, _ = readInline(Form(body.Uint8()), body).(opencdc.StructuredData)
	}
}

func readMetadata(c *cursor.Cursor) opencdc.Metadata {
	pairs := 0
	for ahead := *c; ahead.Len() > 0 && pairs < maxPrealloc; pairs++ {
		ahead.Sized()
		ahead.Sized()
	}
	md := make(opencdc.Metadata, pairs+SpareMetadata)

	// All keys and values are slices of one string, to save allocations.
	ahead := *c
	all := string(ahead.TakeAll())
	next := func() string {
		size := len(c.Sized())
		end := len(all) - c.Len()
		return all[end-size : end]
	}
	for c.Len() > 0 {
		key := next()
		md[key] = next()
	}
	return md
}

func readInline(f Form, c *cursor.Cursor) opencdc.Data {
	switch f {
	case formNilRaw:
		return opencdc.RawData(nil)
	case formRaw:
		return opencdc.RawData(c.TakeAll())
	case formTyped:
		data, ok := readTyped(c, 0).(opencdc.StructuredData)
		if !ok {
			c.Fail(errors.New("the value is not structured data"))
		}
		return data
	default:
		c.Fail(fmt.Errorf("form %d is unknown", f))
		return nil
	}
}
