package json

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
)

// envelopeDepth is the levels of OpenCDC JSON that lie around before and after.
const envelopeDepth = 2

// ReadRecord is [Read] for a record in OpenCDC JSON. Record.UnmarshalJSON will
// not do: it panics on a missing field and rounds integers.
func ReadRecord(text []byte) (opencdc.Record, error) {
	object, err := readForeign(text, MaxDepth+envelopeDepth)
	if err != nil {
		return opencdc.Record{}, err
	}
	change, ok := object["payload"].(map[string]any)
	if !ok && object["payload"] != nil {
		return opencdc.Record{}, errors.New(`"payload" is not an object`)
	}

	var rec opencdc.Record
	var errs [8]error
	rec.Operation, errs[0] = openCDCOperation(object["operation"])
	rec.Position, errs[1] = openCDCBytes("position", object["position"])
	rec.Metadata, errs[2] = openCDCMetadata(object["metadata"])
	rec.Key, errs[3] = openCDCData("key", object["key"])
	rec.Payload.Before, errs[4] = openCDCData("before", change["before"])
	rec.Payload.After, errs[5] = openCDCData("after", change["after"])
	errs[6] = refuseUnknown(object, "position", "operation", "metadata", "key", "payload")
	errs[7] = refuseUnknown(change, "before", "after")
	return rec, cmp.Or(errs[:]...)
}

// refuseUnknown keeps a misspelt field from vanishing with its data.
func refuseUnknown(object map[string]any, known ...string) error {
	for key := range object {
		if !slices.Contains(known, key) {
			return fmt.Errorf("%s is not a field of an OpenCDC record", foreign.Quote(key))
		}
	}
	return nil
}

func openCDCOperation(v any) (opencdc.Operation, error) {
	name, _ := v.(string)
	for op := opencdc.OperationCreate; op <= opencdc.OperationSnapshot; op++ {
		if name == op.String() {
			return op, nil
		}
	}
	return 0, fmt.Errorf(`"operation" must be create, update, delete or snapshot, not %s`, foreign.Quote(name))
}

func openCDCMetadata(v any) (opencdc.Metadata, error) {
	object, ok := v.(map[string]any)
	if !ok && v != nil {
		return nil, errors.New(`"metadata" is not an object`)
	}
	md := make(opencdc.Metadata, len(object))
	for key, item := range object {
		text, ok := item.(string)
		if !ok {
			return nil, fmt.Errorf("metadata %s is not a string", foreign.Quote(key))
		}
		md[key] = text
	}
	return md, nil
}

func openCDCData(name string, v any) (opencdc.Data, error) {
	switch t := v.(type) {
	case nil:
		return nil, nil
	case map[string]any:
		return opencdc.StructuredData(t), nil
	case string:
		b, err := openCDCBytes(name, v)
		return opencdc.RawData(b), err
	default:
		return nil, fmt.Errorf("%q is neither an object nor a base64 string", name)
	}
}

func openCDCBytes(name string, v any) ([]byte, error) {
	if v == nil {
		return nil, nil
	}
	text, ok := v.(string)
	b, err := base64.StdEncoding.DecodeString(text)
	if !ok || err != nil {
		return nil, fmt.Errorf("%q is not a base64 string", name)
	}
	return b, nil
}
