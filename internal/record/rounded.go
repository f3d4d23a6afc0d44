package record

import (
	"fmt"
	"math"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
)

// RoundedField returns the path of a number that may have been a 64-bit integer
// before protobuf rounded it, or "" if rec has none.
func RoundedField(rec opencdc.Record) string {
	for _, place := range [...]struct {
		name string
		data opencdc.Data
	}{{".Key", rec.Key}, {".Payload.After", rec.Payload.After}, {".Payload.Before", rec.Payload.Before}} {
		if object, ok := place.data.(opencdc.StructuredData); ok {
			if path, found := findRounded(map[string]any(object)); found {
				return foreign.Shorten(place.name+path, maxCauseSize)
			}
		}
	}
	return ""
}

// findRounded knows only the types that come out of protobuf, which has no cycles.
func findRounded(v any) (path string, found bool) {
	switch v := v.(type) {
	case float64:
		return "", math.Abs(v) >= maxExactInteger && v >= math.MinInt64 && v <= math.MaxUint64
	case []any:
		for i, item := range v {
			if path, found := findRounded(item); found {
				return fmt.Sprintf("[%d]%s", i, path), true
			}
		}
	case map[string]any:
		for key, item := range v {
			if path, found := findRounded(item); found {
				return "." + key + path, true
			}
		}
	}
	return "", false
}
