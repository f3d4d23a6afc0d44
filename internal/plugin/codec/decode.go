package codec

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector/v2/fromproto"
	connectorv2 "github.com/conduitio/conduit-connector-protocol/proto/connector/v2"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

// A decoder keeps the memory of so many records for the next request, and a map only if it is this small.
const maxKeptRecords, maxKeptEntries = 1024, 24

// Metadata up to this size is cut from one string, to save allocations. Larger metadata is not,
// because a cache that keeps one of its values would keep the whole string alive.
const maxSharedMetadata = 1 << 10

// decoder reads a request as Conduit writes it: known fields only, in the order of their numbers.
// It leaves any other to the generated code, which then also says what is wrong with it.
type decoder struct {
	records []opencdc.Record
	spare   []opencdc.Metadata // empty
}

// reset ends the life of the last result, and lets go of its message.
func (d *decoder) reset() {
	for i := range d.records {
		if md := d.records[i].Metadata; md != nil && len(md) <= maxKeptEntries && len(d.spare) < maxKeptRecords {
			clear(md)
			d.spare = append(d.spare, md)
		}
	}
	clear(d.records)
	if d.records = d.records[:0]; cap(d.records) > 2*maxKeptRecords {
		d.records = nil
	}
}

// decode returns records whose raw data refers to message. Their positions, which are kept until the ack, do not.
func (d *decoder) decode(message []byte) ([]opencdc.Record, error) {
	for rest := fields(message); len(rest) > 0; {
		d.records = append(d.records, opencdc.Record{})
		if item, ok := rest.take(fieldItem); !ok || !d.record(item, &d.records[len(d.records)-1]) {
			return decodeGenerated(message)
		}
	}
	return d.records, nil
}

func decodeGenerated(message []byte) ([]opencdc.Record, error) {
	var in connectorv2.Destination_Run_Request
	if err := proto.Unmarshal(message, &in); err != nil {
		return nil, fmt.Errorf("decode Conduit's records: %w", err)
	}
	req, err := fromproto.DestinationRunRequest(&in)
	return req.Records, err
}

// fields is what is left to read of a message.
type fields []byte

// take reads the next field if it has this number and a length. It leaves a damaged field unread.
func (f *fields) take(number protowire.Number) (body fields, ok bool) {
	if !f.nextIs(number, protowire.BytesType) {
		return nil, false
	}
	rest := (*f)[1:]
	size, n := binary.Uvarint(rest)
	if n <= 0 || size > uint64(len(rest)-n) {
		return nil, false
	}
	body, *f = rest[n:][:size:size], rest[n:][size:]
	return body, true
}

// nextIs takes numbers whose tag is one byte.
func (f *fields) nextIs(number protowire.Number, kind protowire.Type) bool {
	return len(*f) > 0 && (*f)[0] == byte(protowire.EncodeTag(number, kind))
}

// record reports whether it has understood all of f, as do the functions that it calls.
func (d *decoder) record(f fields, rec *opencdc.Record) bool {
	if position, _ := f.take(recordPosition); len(position) > 0 {
		rec.Position = bytes.Clone(position)
	}
	if f.nextIs(recordOperation, protowire.VarintType) && len(f) > 1 && f[1] < 0x80 { // a varint of one byte
		rec.Operation, f = opencdc.Operation(f[1]), f[2:]
	}
	if !d.metadata(&f, &rec.Metadata) || !takeData(&f, recordKey, &rec.Key) {
		return false
	}
	change, _ := f.take(recordPayload)
	return takeData(&change, changeBefore, &rec.Payload.Before) && takeData(&change, changeAfter, &rec.Payload.After) && len(change) == 0 && len(f) == 0
}

func (d *decoder) metadata(f *fields, md *opencdc.Metadata) bool {
	entries := *f
	for more := true; more; {
		_, more = f.take(recordMetadata)
	}
	if entries = entries[:len(entries)-len(*f)]; len(entries) == 0 {
		return true
	}
	if last := len(d.spare) - 1; last >= 0 {
		*md, d.spare = d.spare[last], d.spare[:last]
	} else {
		*md = make(opencdc.Metadata)
	}
	var all string
	if len(entries) <= maxSharedMetadata {
		all = string(entries)
	}
	for len(entries) > 0 {
		entry, _ := entries.take(recordMetadata)
		text := func(number protowire.Number) string {
			body, _ := entry.take(number)
			if all == "" {
				return string(body)
			}
			end := len(all) - len(entries) - len(entry)
			return all[end-len(body) : end]
		}
		key, value := text(entryKey), text(entryValue)
		if len(entry) > 0 || !utf8.ValidString(key) || !utf8.ValidString(value) {
			return false
		}
		(*md)[key] = value
	}
	return true
}

func takeData(f *fields, number protowire.Number, data *opencdc.Data) bool {
	body, _ := f.take(number)
	if raw, ok := body.take(dataRaw); ok {
		*data = opencdc.RawData(raw)
	} else if structured, ok := body.take(dataStructured); ok {
		var object structpb.Struct
		if proto.Unmarshal(structured, &object) != nil {
			return false
		}
		*data = opencdc.StructuredData(object.AsMap())
	}
	return len(body) == 0
}
