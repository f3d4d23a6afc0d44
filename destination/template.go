package destination

import (
	"context"
	"io"
	"strconv"
	"strings"
	"text/template"

	"github.com/Masterminds/sprig/v3"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"
)

// recordTemplate is a setting that is a Go template over a record.
type recordTemplate struct {
	template *template.Template
	// The template looks into these parts, so they are decoded for it.
	usesKey, usesPayload bool
}

func parseTemplate(name, text string) (*recordTemplate, error) {
	parsed, err := template.New(name).Funcs(sprig.TxtFuncMap()).Option("missingkey=error").Parse(text)
	return &recordTemplate{template: parsed, usesKey: strings.Contains(text, "Key"), usesPayload: strings.Contains(text, "Payload")}, err
}

func (t *recordTemplate) execute(ctx context.Context, out io.Writer, rec opencdc.Record) (err error) {
	decode := func(data *opencdc.Data, subject, version string) {
		if err == nil {
			*data, err = decoded(ctx, *data, rec.Metadata[subject], rec.Metadata[version])
		}
	}
	if t.usesKey {
		decode(&rec.Key, opencdc.MetadataKeySchemaSubject, opencdc.MetadataKeySchemaVersion)
	}
	if t.usesPayload {
		decode(&rec.Payload.Before, opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion)
		decode(&rec.Payload.After, opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion)
	}
	if err != nil {
		return err
	}
	return t.template.Execute(out, rec)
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
