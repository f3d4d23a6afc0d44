package record

import (
	"bytes"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
)

// viaWorker returns rec as a collector with format json gets it.
func viaWorker(t *testing.T, e *Encoder, rec opencdc.Record, work func(request []byte) []byte) opencdc.Record {
	t.Helper()
	e.Request = true
	head, request := encode(t, e, rec)
	result, err := NewResults().Make(head, work(request))
	is.New(t).NoErr(err)
	return decode(t, &Decoder{Format: FormatJSON}, result.Header, result.Payload)
}

func TestAResultLosesOnlyThePayloadsSchema(t *testing.T) {
	rec := orderRecord(t)
	rec.Operation, rec.Payload.Before = opencdc.OperationUpdate, rec.Payload.After
	got := viaWorker(t, &Encoder{DecodeKey: true, DecodePayload: true}, rec, func(request []byte) []byte {
		return bytes.Replace(request, []byte("shut"), []byte("ajar"), 1)
	})
	wantCause(t, got, "")
	same(t, got.Operation, rec.Operation)
	same(t, meaning(t, got)[1], meaning(t, rec)[1])
	got = atDestination(t, got)
	same(t, asJSON(t, got.Payload.After), strings.Replace(orderJSON, "shut", "ajar", 1))
	same(t, asJSON(t, got.Payload.Before), orderJSON)
}

func TestAResultKeepsTheSchemaOfAnAvroReply(t *testing.T) {
	rec, avro := orderRecord(t), new(Encoder)
	same(t, meaning(t, viaWorker(t, avro, rec, bytes.Clone)), meaning(t, rec))
	got := viaWorker(t, avro, rec, func([]byte) []byte { return []byte(`{"score":0.5}`) })
	same(t, got.Payload.After, opencdc.Data(object{"score": 0.5}))
	same(t, got.Metadata[opencdc.MetadataPayloadSchemaSubject], "")
}

func TestAWholeRecordAsAReplyReplacesAllButThePosition(t *testing.T) {
	rec := orderRecord(t)
	rec.Position = opencdc.Position("p1")
	got := viaWorker(t, &Encoder{WholeRecord: true, DecodeKey: true, DecodePayload: true}, rec, func([]byte) []byte {
		return []byte(`{"position":"eA==","operation":"delete","key":{"id":"a"},"metadata":{"m":"n","opencdc.key.schema.subject":"gone","opencdc.key.schema.version":"1"}}`)
	})
	same(t, got, opencdc.Record{Operation: opencdc.OperationDelete, Key: object{"id": "a"}, Metadata: opencdc.Metadata{"m": "n", MetadataOriginPosition: "p1"}})
}

func TestFieldsThatAWorkerLeavesAloneStayExact(t *testing.T) {
	long, _ := new(big.Rat).SetString("1234567890123.4567")
	row := func() object { return object{"blob": []byte{0, 255}, "note": []byte("abc"), "price": long} }
	for _, whole := range []bool{false, true} {
		useNewRegistry(t)
		rec := opencdc.Record{Operation: opencdc.OperationUpdate, Key: object{"id": []byte{1}}, Payload: opencdc.Change{Before: row(), After: row()}}
		got := viaWorker(t, &Encoder{WholeRecord: whole, DecodeKey: true, DecodePayload: true}, rec, func(request []byte) []byte {
			last := bytes.LastIndex(request, []byte(`"note":"YWJj"`)) // in a whole record, after comes last
			return slices.Concat(request[:last], bytes.Replace(request[last:], []byte(`"YWJj"`), []byte(`"text","added":true`), 1))
		})
		if !whole {
			wantCause(t, got, "only before is affected")
		}
		got.Payload.Before = nil
		got = atDestination(t, got)
		after := got.Payload.After.(object)
		same(t, got.Key, rec.Key)
		same(t, []any{after["blob"], after["note"], after["added"]}, []any{[]byte{0, 255}, "text", true})
		same(t, asJSON(t, object{"": after["price"]}), `{"":1234567890123.4567}`)
	}
}
