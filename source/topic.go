package source

import (
	"bytes"
	"context"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

var noTopic = fmt.Sprintf("no topic.delimiter ends a topic within the first %d bytes, so the message is kept whole", settings.MaxTopic)

// decode returns the record in m, with its topic moved to the metadata.
func (s *source) decode(ctx context.Context, m *message) opencdc.Record {
	delimiter := s.config.delimiter
	if len(delimiter) == 0 {
		return s.decoder.Decode(ctx, m.header, m.payload)
	}
	end := bytes.Index(m.payload[:min(len(m.payload), settings.MaxTopic+len(delimiter))], delimiter)
	if end < 0 {
		rec := s.decoder.Decode(ctx, m.header, m.payload)
		rec.Metadata[record.MetadataError] = noTopic
		return rec
	}
	topic := settings.Escape(m.payload[:end])
	rec := s.decoder.Decode(ctx, m.header, m.payload[end+len(delimiter):])
	rec.Metadata[record.MetadataTopic] = topic
	if topic != "" && rec.Metadata[opencdc.MetadataCollection] == "" { // a whole record keeps its own
		rec.Metadata[opencdc.MetadataCollection] = topic
	}
	return rec
}
