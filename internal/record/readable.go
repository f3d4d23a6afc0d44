package record

import (
	stdjson "encoding/json"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// Readable is a record's data as JSON, for people to read. Avro is decoded with the schema that
// the message carries. Raw data is itself if it is JSON, a string if it is text, and otherwise base64.
type Readable struct {
	Key     stdjson.RawMessage `json:"key"`
	Payload stdjson.RawMessage `json:"payload"`
	Before  stdjson.RawMessage `json:"before,omitempty"`
}

// ReadableOf needs no schema registry. What it cannot decode, it shows as raw data.
func ReadableOf(head, payload []byte) Readable {
	p := created(rawData(payload))
	if h, err := header.Parse(head); err == nil && h.Whole {
		if whole, err := partsOf(&h, payload); err == nil {
			p = whole
		}
	}
	var known schemas
	show := func(pt *part, which int) []byte {
		if data, err := known.decode(pt.schema, pt.data[which]); err == nil {
			return readable(data)
		}
		return readable(pt.data[which])
	}
	return Readable{Key: show(&p.key, current), Payload: show(&p.payload, current), Before: show(&p.payload, previous)}
}

// readable returns nil for no data, and for a value that JSON cannot hold.
func readable(data opencdc.Data) (text []byte) {
	switch data := data.(type) {
	case opencdc.StructuredData:
		text, _ = json.Append(nil, data)
	case opencdc.RawData:
		switch {
		case !utf8.Valid(data):
			text, _ = stdjson.Marshal([]byte(data))
		case stdjson.Valid(data):
			text = data
		default:
			text, _ = stdjson.Marshal(string(data))
		}
	}
	return text
}

// A KeyReader reads the keys of messages for people. It is not safe for concurrent use.
type KeyReader struct{ schemas schemas }

// Read returns a record's key as text or JSON, and its collection. It is not ok if the header does not have the record.
func (r *KeyReader) Read(head []byte) (key []byte, collection string, ok bool) {
	h, err := header.Parse(head)
	if err != nil || !h.Whole {
		return nil, "", false
	}
	data, err := r.schemas.decode(h.KeySchema.Text, h.Key)
	key, isRaw := data.(opencdc.RawData)
	if !isRaw || !utf8.Valid(key) {
		key = readable(data)
	}
	return key, h.Metadata[opencdc.MetadataCollection], err == nil
}
