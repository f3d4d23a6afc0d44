package record

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"strings"
	"testing"

	"github.com/matryer/is"
)

// maxSeedSize keeps out seeds that are too long to mutate usefully.
const maxSeedSize = 1024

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
	for _, tc := range badAvro {
		if len(tc.schema) < maxSeedSize {
			f.Add(strings.ReplaceAll(tc.schema, "untrusted", "fuzzed"), tc.data)
		}
	}
	f.Fuzz(func(t *testing.T, text, data string) {
		useNewRegistry(t)
		rec := decode(t, &Decoder{}, avroHeader("s", text, data), []byte("{}"))
		is.New(t).True((rec.Metadata[MetadataError] == "") != (rec.Metadata[payloadRole.subjectKey] == ""))
	})
}

func FuzzJSON(f *testing.F) {
	f.Add([]byte(`{"a":[1.5,"é\n",null,true,{}]}`))
	f.Add([]byte(inUTF16(binary.BigEndian, `{"😀":1}`)))
	for _, tc := range unreadableJSON {
		if len(tc.payload) < maxSeedSize {
			f.Add([]byte(tc.payload))
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		is := is.New(t)
		rec := decode(t, &Decoder{Format: FormatJSON}, nil, payload)
		if cause := rec.Metadata[MetadataError]; cause != "" {
			wantUnreadable(t, rec, string(payload), cause)
			return
		}
		text := bytes.TrimPrefix(payload, []byte("\uFEFF"))
		if bytes.IndexByte(text, 0) >= 0 {
			return // UTF-16, which encoding/json does not read
		}
		var want object
		is.NoErr(json.Unmarshal(text, &want))
		same(t, rec.Payload.After, want)
	})
}

func FuzzOpenCDC(f *testing.F) {
	f.Add(fileRecord().Bytes())
	f.Add([]byte(`{"operation":"delete","key":{"id":1},"payload":{"before":{"a":[{}]},"after":null}}`))
	for payload := range unreadableOpenCDC {
		f.Add([]byte(payload))
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		d := &Decoder{Format: FormatOpenCDC}
		rec := decode(t, d, nil, payload)
		if _, unread := rec.Metadata[MetadataError]; unread && bytes.Equal(payload, []byte(asJSON(t, rec.Payload.After))) {
			wantUnreadable(t, rec, string(payload), rec.Metadata[MetadataError])
			return
		}
		delete(rec.Metadata, MetadataOriginPosition)
		same(t, decode(t, d, nil, rec.Bytes()), rec)
	})
}
