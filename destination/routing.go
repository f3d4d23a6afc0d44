package destination

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var routings = map[string]spcore.Routing{"auto": spcore.RouteOrdered, "key": spcore.RouteByKey, "roundRobin": spcore.RouteRoundRobin}

// keyer finds the key whose order a record shares. It is not safe for concurrent use.
type keyer struct {
	template    *recordTemplate // nil for the record's collection and key
	ignoresKeys bool
	key         bytes.Buffer
}

func newKeyer(routing spcore.Routing, text string) (*keyer, error) {
	if text == "" {
		return &keyer{ignoresKeys: routing == spcore.RouteRoundRobin}, nil
	}
	parsed, err := parseTemplate("routing.key", text)
	if err == nil && !strings.Contains(text, "{{") {
		err = fmt.Errorf("it is the same for every record, so one worker would get all; write a template, such as {{ .Payload.After.%s }}", text)
	}
	return &keyer{template: parsed}, err
}

// mark sets m's key, which is valid until the next call, and whether its order matters.
func (k *keyer) mark(ctx context.Context, rec opencdc.Record, m *spcore.Message) error {
	m.Ordered = rec.Operation == opencdc.OperationUpdate || rec.Operation == opencdc.OperationDelete
	if k.ignoresKeys {
		return nil
	}
	k.key.Reset()
	if k.template == nil {
		k.writeOwnKey(rec)
	} else if err := k.template.execute(ctx, &k.key, rec); err != nil {
		return fmt.Errorf("the setting routing.key fails on this record: %w", err)
	}
	m.Key = k.key.Bytes()
	return nil
}

func (k *keyer) writeOwnKey(rec opencdc.Record) {
	switch key := rec.Key.(type) {
	case opencdc.RawData:
		k.key.Write(key)
	case opencdc.StructuredData:
		if len(key) > 0 && json.NewEncoder(&k.key).Encode(key) != nil {
			fmt.Fprint(&k.key, key) // NaN, which JSON cannot hold
		}
	}
	if k.key.Len() > 0 {
		k.key.WriteByte(0)
		k.key.WriteString(rec.Metadata[opencdc.MetadataCollection])
	}
}
