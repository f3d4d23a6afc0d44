package destination

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"text/template"

	"github.com/Masterminds/sprig/v3"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var routings = map[string]spcore.Routing{"auto": spcore.RouteOrdered, "key": spcore.RouteByKey, "roundRobin": spcore.RouteRoundRobin}

// keyer finds the key whose order a record shares. It is not safe for concurrent use.
type keyer struct {
	template *template.Template // nil for the record's collection and key
	// The template looks into these parts, so they are decoded for it.
	usesKey, usesPayload bool
	key                  bytes.Buffer
}

func newKeyer(text string) (*keyer, error) {
	if text == "" {
		return new(keyer), nil
	}
	parsed, err := parseTemplate("routing.key", text)
	if err == nil && !strings.Contains(text, "{{") {
		err = fmt.Errorf("it is the same for every record, so one worker would get all; write a template, such as {{ .Payload.After.%s }}", text)
	}
	return &keyer{template: parsed, usesKey: strings.Contains(text, "Key"), usesPayload: strings.Contains(text, "Payload")}, err
}

func parseTemplate(name, text string) (*template.Template, error) {
	return template.New(name).Funcs(sprig.TxtFuncMap()).Option("missingkey=error").Parse(text)
}

// mark sets m's key, which is valid until the next call, and whether its order matters.
func (k *keyer) mark(ctx context.Context, rec opencdc.Record, m *spcore.Message) error {
	m.Ordered = rec.Operation == opencdc.OperationUpdate || rec.Operation == opencdc.OperationDelete
	if k.key.Reset(); k.template == nil {
		k.writeOwnKey(rec)
	} else if err := k.execute(ctx, rec); err != nil {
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

func (k *keyer) execute(ctx context.Context, rec opencdc.Record) (err error) {
	decode := func(data *opencdc.Data, subject, version string) {
		if err == nil {
			*data, err = decoded(ctx, *data, rec.Metadata[subject], rec.Metadata[version])
		}
	}
	if k.usesKey {
		decode(&rec.Key, opencdc.MetadataKeySchemaSubject, opencdc.MetadataKeySchemaVersion)
	}
	if k.usesPayload {
		decode(&rec.Payload.Before, opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion)
		decode(&rec.Payload.After, opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion)
	}
	if err != nil {
		return err
	}
	return k.template.Execute(&k.key, rec)
}

// decoded gives a template the fields of data that has a schema.
func decoded(ctx context.Context, data opencdc.Data, subject, version string) (opencdc.Data, error) {
	raw, _ := data.(opencdc.RawData)
	number, err := strconv.Atoi(version)
	if len(raw) == 0 || subject == "" || err != nil {
		return data, nil //nolint:nilerr // it has no schema
	}
	s, err := schema.Get(ctx, subject, number)
	if err != nil {
		return nil, err
	}
	var fields opencdc.StructuredData
	err = s.Unmarshal(raw, &fields)
	return fields, err
}
