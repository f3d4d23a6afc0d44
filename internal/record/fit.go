package record

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

const (
	// defaultPluginLimit is Conduit's default limit on a message to a plugin.
	defaultPluginLimit = 4 << 20
	// laterRoom is for the position and the metadata that a new record gets later.
	laterRoom = 16 << 10
)

var errRecordSize = errors.New("as protobuf the record would exceed what Conduit passes to a plugin (4 MiB by default), and maxMessageSize")

// fit prepares the data of a peer's record for its way to Conduit.
func (d *Decoder) fit(ctx context.Context, p *parts) {
	for _, pt := range p.both() {
		var err error
		if pt.schema != nil {
			err = d.schemas.attach(ctx, pt, p.metadata)
		} else if holds[opencdc.StructuredData](pt) {
			err = d.adapt(ctx, pt, p.metadata)
		}
		if err != nil {
			addCause(p.metadata, fmt.Errorf("%s: %w", pt.name, err))
			d.demote(pt)
		}
	}
}

// adapt keeps structured data exact where protobuf would not: as Avro, or else
// with the values in question as text.
func (d *Decoder) adapt(ctx context.Context, p *part, md opencdc.Metadata) (err error) {
	first, _ := inspect(p.data[current])
	second, _ := inspect(p.data[previous])
	t := first | second
	if d.Builtin {
		t &^= hasGoTypes | hasInexact
	}
	switch {
	case t == 0:
		return nil
	case t&isTooDeep != 0:
		return value.DepthError(value.MaxDepth)
	case t&hasInvalidText != 0:
		addCause(md, fmt.Errorf("%s: invalid UTF-8 was replaced", p.name))
	}

	change := forProtobuf
	if d.Builtin {
		change = func(v any) any { return v }
	}
	if t&hasInexact != 0 {
		if err = d.schemas.infer(ctx, p, md); err == nil {
			return nil
		}
		if p.exact != nil && d.inferForAfter(ctx, p, md) {
			err = fmt.Errorf("only before is affected, whose fields are not those of after: %w", err)
		}
		if p.schema == nil || second&hasInexact != 0 {
			addCause(md, fmt.Errorf("%s: values became strings, as neither protobuf nor Avro holds them exactly: %w", p.name, err))
		}
	}
	for i, data := range p.data {
		if object, ok := data.(opencdc.StructuredData); ok {
			if p.data[i], err = value.Rewrite(object, change); err != nil {
				return err
			}
		}
	}
	return nil
}

// inferForAfter tries a schema for after alone. A worker that adds a field must not cost
// the others their exact values, and Conduit takes a structured before beside Avro.
func (d *Decoder) inferForAfter(ctx context.Context, p *part, md opencdc.Metadata) bool {
	before, structured := p.data[previous].(opencdc.StructuredData)
	alone := *p
	alone.data[previous] = nil
	if !structured || d.schemas.infer(ctx, &alone, md) != nil {
		return false
	}
	*p = alone
	p.data[previous] = before
	return true
}

// forProtobuf replaces a basic value that protobuf would change with one that reads the same.
func forProtobuf(v any) any {
	switch t := v.(type) {
	case []any, map[string]any:
		return v
	case time.Duration:
		v = int64(t)
	case float32: // widened as it is, 0.1 would be 0.10000000149011612
		v, _ = strconv.ParseFloat(strconv.FormatFloat(float64(t), 'g', -1, 32), 64)
	}
	var t traits
	t.value(v, 0)
	if t&hasInexact == 0 {
		return v
	}
	text, _ := json.Append(nil, v) // a basic value always has a JSON form, here with nothing to escape
	if string(text) == "null" {
		return nil
	}
	return strings.Trim(string(text), `"`)
}

// sizeLimit leaves no room to spare around what was a record at the sender: that must arrive unchanged.
func (d *Decoder) sizeLimit(p *parts) int {
	limit := max(d.PluginLimit, defaultPluginLimit)
	if p.payload.foreign {
		limit -= laterRoom
	}
	return max(limit, d.MaxRecordSize)
}

// shrink keeps structured data that grew since it was a message from stopping
// the pipeline at its next plugin.
func (d *Decoder) shrink(p *parts) {
	for _, pt := range [...]*part{&p.payload, &p.key} {
		if holds[opencdc.StructuredData](pt) && p.size() > d.sizeLimit(p) {
			addCause(p.metadata, fmt.Errorf("%s: %w", pt.name, errRecordSize))
			d.demote(pt)
		}
	}
}

// demote makes all data in p raw, and JSON where it can be read.
func (d *Decoder) demote(p *part) {
	for i, data := range p.data {
		if _, raw := data.(opencdc.RawData); data == nil || raw && p.schema == nil {
			continue
		}
		if i == current && p.text != nil {
			p.data[i] = opencdc.RawData(p.text)
			continue
		}
		decoded, _ := d.schemas.cache.decode(p.schema, data) // what does not decode stays as it is
		if object, ok := decoded.(opencdc.StructuredData); ok {
			text, _ := json.Append(nil, object) // what was read from a message has a JSON form
			p.data[i] = opencdc.RawData(text)
		}
	}
	p.schema = nil
}
