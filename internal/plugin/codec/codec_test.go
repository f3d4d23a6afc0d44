package codec

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unsafe"
	"weak"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/conduitio/conduit-connector-protocol/pconnector/v2/toproto"
	connectorv2 "github.com/conduitio/conduit-connector-protocol/proto/connector/v2"
	"github.com/matryer/is"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"
)

var (
	// Some lengths take more than one byte.
	anyText  = rapid.OneOf(rapid.String(), rapid.Map(rapid.IntRange(100, 300), func(n int) string { return strings.Repeat("x", n) }))
	anyBytes = rapid.OneOf(rapid.Just[[]byte](nil), rapid.SliceOf(rapid.Byte()), rapid.Map(anyText, func(s string) []byte { return []byte(s) }))
	anyValue = rapid.OneOf(
		rapid.Just[any](nil), anyText.AsAny(), rapid.Bool().AsAny(), rapid.Float64().AsAny(),
		rapid.Just[any]([]any{1.0, map[string]any{"a": "b"}}),
	)
	anyData = rapid.OneOf(
		rapid.Just[opencdc.Data](nil),
		rapid.Map(anyBytes, func(b []byte) opencdc.Data { return opencdc.RawData(b) }),
		rapid.Map(rapid.MapOf(anyText, anyValue), func(m map[string]any) opencdc.Data { return opencdc.StructuredData(m) }),
	)
	anyRecords = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) opencdc.Record {
		return opencdc.Record{
			Position:  anyBytes.Draw(t, "position"),
			Operation: opencdc.Operation(rapid.IntRange(0, 5).Draw(t, "operation")),
			Metadata:  rapid.MapOfN(anyText, anyText, 0, 2*maxKeptEntries).Draw(t, "metadata"),
			Key:       anyData.Draw(t, "key"),
			Payload:   opencdc.Change{Before: anyData.Draw(t, "before"), After: anyData.Draw(t, "after")},
		}
	}), 1, 4)
)

// request returns what Conduit would send.
func request(is *is.I, records []opencdc.Record) []byte {
	req, err := toproto.DestinationRunRequest(pconnector.DestinationRunRequest{Records: records})
	is.NoErr(err)
	message, err := proto.MarshalOptions{Deterministic: true}.Marshal(req)
	is.NoErr(err)
	return message
}

// checkDecode compares d with the generated code, and returns the records.
func checkDecode(is *is.I, d *decoder, message []byte) []opencdc.Record {
	d.reset()
	want, wantErr := decodeGenerated(message)
	got, err := d.decode(message)
	is.Equal(err == nil, wantErr == nil)
	is.Equal(request(is, got), request(is, want)) // as bytes, since a damaged number may be NaN
	for i := range want {
		is.Equal(got[i].Metadata == nil, want[i].Metadata == nil)
	}
	return got
}

func TestConduitsRequestsAreReadWithoutTheGeneratedCode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		is, d := is.New(t), new(decoder)
		for range 3 { // nothing of one request may show in the next
			got := checkDecode(is, d, request(is, anyRecords.Draw(t, "records")))
			is.True(&got[0] == &d.records[0])
		}
	})
}

func TestAnyOtherRequestIsReadAsTheGeneratedCodeReadsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		is, d := is.New(t), new(decoder)
		whole := request(is, anyRecords.Draw(t, "records"))
		for range 20 {
			at, message := rapid.IntRange(0, len(whole)-1).Draw(t, "at"), slices.Clone(whole)
			message[at] = rapid.Byte().Draw(t, "byte")
			checkDecode(is, d, message)
			checkDecode(is, d, whole[:at])
		}
	})
}

func TestFieldsThatAreUnknownRepeatedOrOutOfOrder(t *testing.T) {
	field := func(number protowire.Number, parts ...[]byte) []byte {
		return appendField(nil, number, slices.Concat(parts...))
	}
	position, key := field(recordPosition, []byte("p")), field(recordKey, field(dataRaw, []byte("k")))
	entry := func(value string) []byte {
		return field(recordMetadata, field(entryKey, []byte("a")), field(entryValue, []byte(value)))
	}
	for name, parts := range map[string][][]byte{
		"unknown":        {position, key, field(99, []byte("new"))},
		"repeated":       {field(recordPosition, []byte("old")), position, key, key},
		"repeated entry": {position, entry("1"), entry("2"), key},
		"out of order":   {key, entry("1"), position},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			got := checkDecode(is, new(decoder), field(fieldItem, parts...))
			is.Equal(got[0].Position, opencdc.Position("p"))
			is.Equal(got[0].Key, opencdc.RawData("k"))
		})
	}
}

func TestRecordsAreWrittenAsTheGeneratedCodeWritesThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		is, records := is.New(t), anyRecords.Draw(t, "records")
		want, err := toproto.SourceRunResponse(pconnector.SourceRunResponse{Records: records})
		is.NoErr(err)
		message, err := encodeRecords(records)
		is.NoErr(err)
		var got connectorv2.Source_Run_Response
		is.NoErr(proto.Unmarshal(message, &got))
		is.True(proto.Equal(&got, want))
		is.Equal(len(message), proto.Size(want)) // Conduit's limit on a message counts these bytes
	})
}

func TestAValueThatProtobufLacksNamesItsRecord(t *testing.T) {
	_, err := encodeRecords([]opencdc.Record{{Position: []byte("seven"), Key: opencdc.StructuredData{"a": struct{}{}}}})
	is.New(t).True(err != nil && strings.Contains(err.Error(), "seven"))
}

func TestAcksAreWrittenAsTheGeneratedCodeWritesThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		acks := rapid.SliceOf(rapid.Custom(func(t *rapid.T) pconnector.DestinationRunResponseAck {
			return pconnector.DestinationRunResponseAck{Position: anyBytes.Draw(t, "position"), Error: anyText.Draw(t, "error")}
		})).Draw(t, "acks")
		want, err := proto.Marshal(toproto.DestinationRunResponse(pconnector.DestinationRunResponse{Acks: acks}))
		is.New(t).True(err == nil && bytes.Equal(encodeAcks(acks), want))
	})
}

// replay is a stream whose every request is the same memory.
type replay struct {
	grpc.ServerStream
	message encoded
}

func (r replay) RecvMsg(v any) error {
	*v.(*encoded) = r.message
	return nil
}

// The ledger keeps a position until its ack. One that was part of the request would keep a whole batch in memory.
func TestAPositionOutlivesItsRequest(t *testing.T) {
	is := is.New(t)
	message := request(is, []opencdc.Record{{Position: []byte("first")}})
	req, err := Destination(context.WithValue(t.Context(), streamKey{}, replay{message: message}), nil).Recv()
	is.NoErr(err)
	clear(message)
	is.Equal(req.Records[0].Position, opencdc.Position("first"))
}

func TestALargeRequestIsNotKept(t *testing.T) {
	is, d := is.New(t), new(decoder)
	checkDecode(is, d, request(is, slices.Repeat([]opencdc.Record{{Metadata: opencdc.Metadata{"a": "b"}}}, 3*maxKeptRecords)))
	d.reset()
	is.Equal(cap(d.records), 0)
	is.Equal(len(d.spare), maxKeptRecords)
}

// Caches keep the names of collections and schemas for good.
func TestANameDoesNotKeepLargeMetadataAlive(t *testing.T) {
	is := is.New(t)
	message := request(is, []opencdc.Record{{Metadata: opencdc.Metadata{"name": "orders", "large": strings.Repeat("x", 1<<20)}}})
	records, err := new(decoder).decode(message)
	is.NoErr(err)
	name, large := records[0].Metadata["name"], weak.Make(unsafe.StringData(records[0].Metadata["large"]))
	runtime.GC()
	is.True(large.Value() == nil)
	is.Equal(name, "orders")
}
