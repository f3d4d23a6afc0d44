package record

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/matryer/is"
	"google.golang.org/protobuf/proto"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

type (
	object = opencdc.StructuredData
	raw    = opencdc.RawData
)

// registry is one Conduit's schema registry.
type registry struct {
	subjects map[string][]schema.Schema
	creates  int
	down     error
}

// useNewRegistry makes an empty registry the SDK's, until the test ends.
func useNewRegistry(tb testing.TB) *registry {
	r, earlier := &registry{subjects: map[string][]schema.Schema{}}, schema.Service
	schema.Service = r
	tb.Cleanup(func() { schema.Service = earlier })
	return r
}

func (r *registry) CreateSchema(ctx context.Context, req pconnutils.CreateSchemaRequest) (pconnutils.CreateSchemaResponse, error) {
	if err := cmp.Or(r.down, ctx.Err()); err != nil {
		return pconnutils.CreateSchemaResponse{}, err
	}
	r.creates++
	s := schema.Schema{Subject: req.Subject, Version: len(r.subjects[req.Subject]) + 1, Type: req.Type, Bytes: req.Bytes}
	r.subjects[req.Subject] = append(r.subjects[req.Subject], s)
	return pconnutils.CreateSchemaResponse{Schema: s}, nil
}

func (r *registry) GetSchema(_ context.Context, req pconnutils.GetSchemaRequest) (pconnutils.GetSchemaResponse, error) {
	if req.Version > len(r.subjects[req.Subject]) {
		return pconnutils.GetSchemaResponse{}, schema.ErrSubjectNotFound
	}
	return pconnutils.GetSchemaResponse{Schema: r.subjects[req.Subject][req.Version-1]}, nil
}

func withAfter(after opencdc.Data) opencdc.Record {
	return opencdc.Record{Operation: opencdc.OperationCreate, Metadata: opencdc.Metadata{}, Payload: opencdc.Change{After: after}}
}

func encode(tb testing.TB, e *Encoder, rec opencdc.Record) (header, payload []byte) {
	tb.Helper()
	header, payload, err := e.Encode(tb.Context(), rec)
	if err != nil {
		tb.Fatal(err)
	}
	return bytes.Clone(header), bytes.Clone(payload)
}

// decode also checks what must hold for every record.
func decode(tb testing.TB, d *Decoder, header, payload []byte) opencdc.Record {
	tb.Helper()
	is := is.New(tb)
	is.Helper()
	rec := d.Decode(tb.Context(), bytes.Clone(header), bytes.Clone(payload))
	is.True(rec.Metadata != nil)
	is.True(rec.Position == nil)
	is.True(slices.Contains(operations, rec.Operation))
	is.True(!strings.HasPrefix(rec.Metadata[MetadataError], "panic: ")) // the last resort is never needed
	for key, value := range rec.Metadata {
		is.True(utf8.ValidString(key) && utf8.ValidString(value))
	}
	if d.Builtin {
		return rec
	}

	var sent, received opencdcv1.Record
	is.NoErr(rec.ToProto(&sent))
	wire, err := proto.Marshal(&sent)
	is.NoErr(err)
	is.True(len(wire) <= 4<<20)
	is.NoErr(proto.Unmarshal(wire, &received))
	var arrived opencdc.Record
	is.NoErr(arrived.FromProto(&received))
	is.Equal(asJSON(tb, arrived.Key), asJSON(tb, rec.Key))
	is.Equal(asJSON(tb, arrived.Payload.Before), asJSON(tb, rec.Payload.Before))
	is.Equal(asJSON(tb, arrived.Payload.After), asJSON(tb, rec.Payload.After))
	return rec
}

// asJSON makes data comparable without regard to Go types.
func asJSON(tb testing.TB, data opencdc.Data) string {
	tb.Helper()
	if b, ok := data.(raw); ok {
		return string(b)
	}
	if o, ok := data.(object); ok && len(o) == 0 {
		return "{}"
	}
	text, err := json.Append(nil, data)
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

// atDestination decodes Avro data as the SDK's destination middleware does.
func atDestination(tb testing.TB, rec opencdc.Record) opencdc.Record {
	tb.Helper()
	is := is.New(tb)
	p := split(rec)
	for _, pt := range p.both() {
		is.NoErr(fetchSchema(tb.Context(), pt, p.metadata))
		for i, data := range pt.data {
			if pt.schema != nil && data != nil {
				var decoded object
				is.NoErr(schema.Schema{Type: schema.TypeAvro, Bytes: pt.schema}.Unmarshal(data.Bytes(), &decoded))
				pt.data[i] = decoded
			}
		}
	}
	p.join(&rec)
	return rec
}

// transfer sends rec in both dialects, which must come to the same.
func transfer(tb testing.TB, d *Decoder, rec opencdc.Record) opencdc.Record {
	tb.Helper()
	head, payload := encode(tb, &Encoder{DecodeKey: true, DecodePayload: true, Compact: true}, rec)
	got := decode(tb, d, head, payload)

	plainHead, plainPayload := encode(tb, &Encoder{DecodeKey: true, DecodePayload: true}, rec)
	same(tb, DialectOf(plainHead), uint8(DialectPlain))
	if DialectOf(head) != DialectPlain {
		var err error
		head, payload, err = new(Translator).Translate(head, payload)
		is.New(tb).NoErr(err)
		same(tb, DialectOf(head), uint8(DialectPlain))
	}
	same(tb, payload, plainPayload)
	for _, head := range [][]byte{head, plainHead} {
		same(tb, meaning(tb, decode(tb, d, head, payload)), meaning(tb, got))
	}
	return got
}

// meaning is what a destination makes of rec, in a form in which NaN equals itself.
func meaning(tb testing.TB, rec opencdc.Record) []string {
	tb.Helper()
	rec = atDestination(tb, rec)
	all := []string{rec.Operation.String()}
	for _, data := range []opencdc.Data{rec.Key, rec.Payload.Before, rec.Payload.After} {
		all = append(all, fmt.Sprintf("%T %s", data, asJSON(tb, data)))
	}
	return all
}

// same is stricter than is.Equal, which takes all nil values for equal.
func same(tb testing.TB, got, want any) {
	tb.Helper()
	if !reflect.DeepEqual(got, want) {
		tb.Fatalf("got  %.2000s\nwant %.2000s", fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}

func wantCause(tb testing.TB, rec opencdc.Record, cause string) {
	tb.Helper()
	if got := rec.Metadata[MetadataError]; !strings.Contains(got, cause) || (got == "") != (cause == "") {
		tb.Fatalf("%s is %q, want %q in it", MetadataError, got, cause)
	}
}

// wantUnreadable checks that rec is the payload, unchanged, and the cause.
func wantUnreadable(tb testing.TB, rec opencdc.Record, payload, cause string) {
	tb.Helper()
	wantCause(tb, rec, cause)
	got := rec.Metadata[MetadataError]
	is.New(tb).True(len(got) <= maxCauseSize && isPrintable(got))
	want := withAfter(raw(payload))
	want.Metadata[MetadataError] = got
	same(tb, rec, want)
}

func nested(depth int) object {
	inner := map[string]any{}
	for range depth - 1 {
		inner = map[string]any{"a": inner}
	}
	return inner
}
