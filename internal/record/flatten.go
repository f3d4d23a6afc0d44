package record

import (
	stdjson "encoding/json"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// Conduit's serializers copy a value once for each object above it, and keep the
// copies until they are done: 3 MB at a depth of 3,000 would take gigabytes.
const (
	maxCopied = 32 << 20
	// minLevels is the depth to which a template can reach into any record.
	minLevels = 16
)

// affordableLevels is the nesting that a serializer may see in data of this size.
func affordableLevels(size int) int { return max(maxCopied/max(size, 1), minLevels) }

// nestsBeyond reports whether v has more levels than so many.
func nestsBeyond(v any, levels int) bool {
	if levels >= value.MaxDepth {
		return false
	}
	switch v := v.(type) {
	case opencdc.StructuredData:
		return nestsBeyond(map[string]any(v), levels)
	case map[string]any:
		for _, item := range v {
			if levels == 0 || nestsBeyond(item, levels-1) {
				return true
			}
		}
	case []any:
		for _, item := range v {
			if levels == 0 || nestsBeyond(item, levels-1) {
				return true
			}
		}
	}
	return false
}

// flatten replaces, in place, the containers below so many levels with their
// finished JSON. v is what value.Rewrite has made.
func flatten(v any, levels int) any {
	if levels == 0 && nestsBeyond(v, 0) {
		text, _ := json.Append(nil, v) // basic values always have a JSON form
		return stdjson.RawMessage(text)
	}
	switch v := v.(type) {
	case map[string]any:
		for key, item := range v {
			v[key] = flatten(item, levels-1)
		}
	case []any:
		for i, item := range v {
			v[i] = flatten(item, levels-1)
		}
	}
	return v
}
