package record

import (
	"bytes"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

func FuzzHeader(f *testing.F) {
	for _, golden := range goldenHeaders {
		f.Add([]byte(golden.header), []byte(golden.payload))
	}
	for _, after := range []object{everyType(), order()} {
		header, payload := encode(f, &Encoder{}, withAfter(after))
		f.Add(header, payload)
	}
	f.Fuzz(func(t *testing.T, header, payload []byte) {
		useNewRegistry(t)
		decode(t, &Decoder{Format: FormatJSON}, header, payload)
		rec := decode(t, &Decoder{Builtin: true}, header, payload)

		// What one hop accepts, the next can send and read.
		next := transfer(t, &Decoder{Builtin: true}, rec)
		same(t, asJSON(t, next.Key), asJSON(t, rec.Key))
		same(t, asJSON(t, next.Payload.After), asJSON(t, rec.Payload.After))
	})
}

func FuzzAvro(f *testing.F) {
	f.Add(orderSchema, string(orderRecord(f).Payload.After.Bytes()))
	f.Fuzz(func(t *testing.T, text, data string) {
		useNewRegistry(t)
		rec := decode(t, &Decoder{}, avroHeader("s", text, data), []byte("{}"))
		is.New(t).True((rec.Metadata[MetadataError] == "") != (rec.Metadata[payloadRole.subjectKey] == ""))
	})
}

func FuzzJSON(f *testing.F) {
	f.Add([]byte(`{"a":[1.5,"é\n",null,true,{"n":9007199254740993}],"b":{"c":[[],{}]}}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		useNewRegistry(t)
		rec := decode(t, &Decoder{Format: FormatJSON}, nil, payload)
		if want, err := json.Read(payload); err != nil {
			wantUnreadable(t, rec, string(payload), rec.Metadata[MetadataError])
		} else if got := atDestination(t, rec).Payload.After.(object); rec.Metadata[MetadataError] == "" {
			same(t, asJSON(t, got), asJSON(t, want))
		}
	})
}

func FuzzOpenCDC(f *testing.F) {
	f.Add(fileRecord().Bytes())
	f.Add([]byte(`{"operation":"delete","key":{"id":1},"payload":{"before":{"a":[{}]},"after":null}}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		d := &Decoder{Format: FormatOpenCDC, Builtin: true}
		rec := decode(t, d, nil, payload)
		if _, unread := rec.Metadata[MetadataError]; unread && bytes.Equal(payload, []byte(asJSON(t, rec.Payload.After))) {
			wantUnreadable(t, rec, string(payload), rec.Metadata[MetadataError])
			return
		}
		delete(rec.Metadata, MetadataOriginPosition)
		same(t, decode(t, d, nil, rec.Bytes()), rec)
	})
}
