package header

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
)

// Append appends h, without the metadata keys for which omit is true.
func (h *Header) Append(b []byte, omit func(key string) bool) (_ []byte, err error) {
	v := byte(version)
	if h.Compact {
		v = compactVersion
	}
	b = cursor.AppendSized(append(append(b, magic...), v, fieldPosition), h.Position)
	for i, exact := range [...]opencdc.StructuredData{h.ExactKey, h.ExactAfter} {
		if exact != nil {
			if b, err = appendData(b, fieldExactKey+byte(i), exact); err != nil {
				return nil, err
			}
		}
	}
	if !h.Whole {
		return append(b, fieldEnd), nil
	}
	b, body := beginField(b, fieldOperation)
	b = endField(binary.AppendUvarint(b, uint64(h.Operation)), body)
	b = appendMetadata(b, h.Metadata, omit)
	b = appendSchema(b, fieldKeySchema, h.KeySchema)
	b = appendSchema(b, fieldPayloadSchema, h.PayloadSchema)

	if b, err = appendData(b, fieldKey, h.Key); err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	if b, err = appendData(b, fieldBefore, h.Before); err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	if h.Payload != Inline {
		b = append(b, fieldAfter, 1, byte(h.Payload))
	} else if b, err = appendData(b, fieldAfter, h.After); err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	return append(b, fieldEnd), nil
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

func appendMetadata(b []byte, md opencdc.Metadata, omit func(key string) bool) []byte {
	b, body := beginField(b, fieldMetadata)
	for key, text := range md {
		if !omit(key) {
			b = cursor.AppendSized(cursor.AppendSized(b, key), text)
		}
	}
	return endField(b, body)
}

func appendSchema(b []byte, tag byte, s Schema) []byte {
	if s.Text == nil {
		return b
	}
	b, body := beginField(b, tag)
	return endField(append(cursor.AppendSized(b, s.Subject), s.Text...), body)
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
