package destination

import (
	"bytes"
	"context"
	"fmt"
	"regexp"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// topic puts a record's topic before its payload. It is not safe for concurrent use.
type topic struct {
	template  *recordTemplate
	delimiter []byte
	message   bytes.Buffer
}

// literalText matches a template's text up to its next action, and that action.
var literalText = regexp.MustCompile(`(?s)(.*?)(\{\{.*?\}\}|$)`)

// parseTopic returns nil if messages get no topic.
func parseTopic(text, delimiter string) (*topic, error) {
	if text == "" && delimiter == "" {
		return nil, nil
	}
	var source string
	for _, match := range literalText.FindAllStringSubmatch(text, -1) {
		literal, err := settings.Unescape(match[1])
		if err != nil {
			return nil, err
		}
		source += literal + match[2]
	}
	parsed, err := parseTemplate("topic", source)
	return &topic{template: parsed, delimiter: []byte(delimiter)}, err
}

// prefix returns the message for rec and its payload, which is valid until the next call.
func (t *topic) prefix(ctx context.Context, rec opencdc.Record, payload []byte) ([]byte, error) {
	t.message.Reset()
	if err := t.template.execute(ctx, &t.message, rec); err != nil {
		return nil, fmt.Errorf("the setting topic fails on this record: %w", err)
	}
	size := t.message.Len()
	t.message.Write(t.delimiter)
	if len(t.delimiter) > 0 {
		// A subscriber would cut such a message in the wrong place.
		if size > settings.MaxTopic {
			return nil, fmt.Errorf("the record's topic has %d bytes, and the limit is %d", size, settings.MaxTopic)
		}
		if bytes.Index(t.message.Bytes(), t.delimiter) < size {
			return nil, fmt.Errorf("the record's topic %+.80q holds topic.delimiter %+q; choose another delimiter", t.message.Bytes()[:size], t.delimiter)
		}
	}
	t.message.Write(payload)
	return t.message.Bytes(), nil
}
