package record

import (
	"bytes"
	"context"
	"math/big"
	"reflect"
	"strconv"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// Bytes come back from JSON as base64 text, and long decimals rounded, and a target would store either as it
// came. So the header of a request keeps the exact values of such fields. Those that the worker has left
// alone take their places in the reply again.

// exactFields returns the fields of p's current data that JSON would not bring back, or nil.
// It leaves it to the rest of the encoder to say what is wrong with the data.
func (e *Encoder) exactFields(ctx context.Context, p part, md opencdc.Metadata) (exact opencdc.StructuredData) {
	data := p.data[current]
	if _, raw := data.(opencdc.RawData); raw && e.decodes(&p) && fetchSchema(ctx, &p, md) == nil &&
		(bytes.Contains(p.schema, []byte(`"bytes"`)) || bytes.Contains(p.schema, []byte(`"fixed"`))) {
		data, _ = e.schemas.decode(p.schema, data)
	}
	object, _ := data.(opencdc.StructuredData)
	return lostInJSON(object)
}

func lostInJSON(object opencdc.StructuredData) (exact opencdc.StructuredData) {
	if t, _ := inspect(object); t&hasInexact == 0 {
		return nil
	}
	for name, field := range object {
		lost := false
		basic, err := value.Rewrite(opencdc.StructuredData{"": field}, func(v any) any {
			lost = lost || isLostInJSON(v)
			return v
		})
		if lost && err == nil {
			if exact == nil {
				exact = make(opencdc.StructuredData)
			}
			exact[name] = basic[""]
		}
	}
	return exact
}

func isLostInJSON(v any) bool {
	switch v := v.(type) {
	case []byte:
		return true
	case *big.Rat:
		nearest, _ := v.Float64()
		printed, ok := new(big.Rat).SetString(strconv.FormatFloat(nearest, 'g', -1, 64))
		return !ok || printed.Cmp(v) != 0
	}
	return false
}

// throughJSON returns object as it would be after it was written as JSON and read again, or nil if that fails.
func throughJSON(object opencdc.StructuredData) opencdc.StructuredData {
	text, err := json.Append(nil, object)
	if err != nil {
		return nil
	}
	read, _ := json.Read(text)
	return read
}

// restoreExact changes data, which was read from JSON. It puts back each exact field that still reads the same.
func restoreExact(data opencdc.Data, exact opencdc.StructuredData) {
	object, _ := data.(opencdc.StructuredData)
	if len(object) == 0 || len(exact) == 0 {
		return
	}
	for name, sent := range throughJSON(exact) {
		if got, ok := object[name]; ok && reflect.DeepEqual(got, sent) {
			object[name] = exact[name]
		}
	}
}
