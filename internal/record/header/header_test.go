package header

import (
	"reflect"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
)

func TestRoundTrip(t *testing.T) {
	is := is.New(t)
	long := opencdc.RawData(strings.Repeat("x", 70_000)) // its length takes three bytes
	for _, want := range []Header{
		{Position: opencdc.Position("p")},
		{
			Position: opencdc.Position("p"), Whole: true, Operation: opencdc.OperationUpdate, Metadata: opencdc.Metadata{"k": "v"},
			Key: opencdc.StructuredData{"id": int64(1)}, Before: long, After: opencdc.RawData(nil),
		},
		{
			Position: opencdc.Position("p"), Whole: true, Compact: true, Metadata: opencdc.Metadata{}, Payload: PayloadTyped,
			KeySchema: Schema{"k", []byte(`"long"`)}, PayloadSchema: Schema{"p", long},
		},
	} {
		b, err := want.Append(nil, func(string) bool { return false })
		is.NoErr(err)
		got, err := Parse(b)
		is.NoErr(err)
		is.True(reflect.DeepEqual(got, want))
		is.Equal(IsCompact(b), want.Compact)
	}
}

func TestDamagedHeader(t *testing.T) {
	typed := func(value string) string {
		return "SPR\x01\x02\x01\x01\x04" + string(cursor.AppendSized(nil, "\x03"+value)) + "\x00"
	}
	const member = "\x14\x02\x01v"
	for name, tc := range map[string]struct{ header, cause string }{
		"foreign":          {"hello", "not a record header"},
		"later version":    {"SPR\x03\x00", "version 3"},
		"trailing bytes":   {"SPR\x01\x00x", "follow its end"},
		"repeated field":   {"SPR\x01\x01\x00\x01\x00\x00", "repeated"},
		"endless length":   {"SPR\x01\x01" + strings.Repeat("\xff", 11), "malformed integer"},
		"unknown form":     {"SPR\x01\x06\x01\x09\x00", "form 9"},
		"key in payload":   {"SPR\x01\x04\x01\x04\x00", "form 4"},
		"compact form":     {"SPR\x01\x06\x01\x06\x00", "form 6"},
		"half a pair":      {"SPR\x01\x03\x02\x01k\x00", "too early"},
		"not structured":   {typed("\x01\x01"), "not structured"},
		"unknown kind":     {typed(member + "\x7f"), "kind 127"},
		"overflow":         {typed(member + "\x07\x80\x04"), "malformed integer"},
		"huge count":       {typed(member + "\x12\xff\xff\xff\xff\xff\x7f"), "too early"},
		"wrong item":       {typed(member + "\x16\x02\x02\x01\x01"), "not of type string"},
		"zero denominator": {typed(member + "\x15\x00\x00\x00"), "denominator"},
		"bottomless":       {typed(member + strings.Repeat("\x12\x02", 4000)), "deeper than 3000"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := Parse([]byte(tc.header)); err == nil || !strings.Contains(err.Error(), tc.cause) {
				t.Fatalf("got %v, want %q in it", err, tc.cause)
			}
		})
	}
}
