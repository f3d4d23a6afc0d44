package codec

import (
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

// layout is what has to be known of a record before it is written, since each field begins with its length.
type layout struct {
	key, before, after data
	size               int
}

// data is a record's key, before or after. Its form is dataRaw, dataStructured, or 0 if it is nil.
type data struct {
	form protowire.Number
	body []byte
}

// encodeRecords does not check that metadata is UTF-8. The source sees to that, and Conduit checks.
func encodeRecords(records []opencdc.Record) (encoded, error) {
	layouts, size := make([]layout, len(records)), 0
	for i := range records {
		if err := layouts[i].measure(&records[i]); err != nil {
			return nil, fmt.Errorf("encode the record at position %q: %w", records[i].Position, err)
		}
		size += fieldSize(layouts[i].size)
	}
	b := make([]byte, 0, size)
	for i := range records {
		b = layouts[i].append(b, &records[i])
	}
	return b, nil
}

func (l *layout) measure(rec *opencdc.Record) (err error) {
	if l.key, err = dataOf(rec.Key); err == nil {
		l.before, err = dataOf(rec.Payload.Before)
	}
	if err == nil {
		l.after, err = dataOf(rec.Payload.After)
	}
	l.size = optionalSize(len(rec.Position)) + l.key.size() + fieldSize(l.before.size()+l.after.size())
	if rec.Operation != 0 {
		l.size += 1 + protowire.SizeVarint(uint64(rec.Operation))
	}
	for key, value := range rec.Metadata {
		l.size += fieldSize(fieldSize(len(key)) + fieldSize(len(value)))
	}
	return err
}

func (l *layout) append(b []byte, rec *opencdc.Record) []byte {
	b = appendOptional(beginField(b, fieldItem, l.size), recordPosition, rec.Position)
	if rec.Operation != 0 {
		b = protowire.AppendVarint(protowire.AppendTag(b, recordOperation, protowire.VarintType), uint64(rec.Operation))
	}
	for key, value := range rec.Metadata {
		b = beginField(b, recordMetadata, fieldSize(len(key))+fieldSize(len(value)))
		b = appendField(appendField(b, entryKey, key), entryValue, value)
	}
	b = beginField(l.key.append(b, recordKey), recordPayload, l.before.size()+l.after.size())
	return l.after.append(l.before.append(b, changeBefore), changeAfter)
}

func dataOf(d opencdc.Data) (data, error) {
	switch d := d.(type) {
	case opencdc.RawData:
		return data{dataRaw, d}, nil
	case opencdc.StructuredData:
		object, err := structpb.NewStruct(d)
		if err != nil {
			return data{}, err
		}
		body, err := proto.Marshal(object)
		return data{dataStructured, body}, err
	}
	return data{}, nil
}

// size is that of the whole field that holds d.
func (d data) size() int {
	if d.form == 0 {
		return 0
	}
	return fieldSize(fieldSize(len(d.body)))
}

func (d data) append(b []byte, number protowire.Number) []byte {
	if d.form == 0 {
		return b
	}
	return appendField(beginField(b, number, fieldSize(len(d.body))), d.form, d.body)
}

func encodeAcks(acks []pconnector.DestinationRunResponseAck) encoded {
	ackSize := func(i int) int { return optionalSize(len(acks[i].Position)) + optionalSize(len(acks[i].Error)) }
	size := 0
	for i := range acks {
		size += fieldSize(ackSize(i))
	}
	b := make([]byte, 0, size)
	for i, ack := range acks {
		b = appendOptional(appendOptional(beginField(b, fieldItem, ackSize(i)), ackPosition, ack.Position), ackError, ack.Error)
	}
	return b
}

// fieldSize is the size of a field that holds n bytes.
func fieldSize(n int) int { return 1 + protowire.SizeBytes(n) }

// optionalSize is fieldSize for a field that is left out when it is empty.
func optionalSize(n int) int {
	if n == 0 {
		return 0
	}
	return fieldSize(n)
}

func beginField(b []byte, number protowire.Number, size int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.BytesType), uint64(size))
}

func appendField[T ~string | ~[]byte](b []byte, number protowire.Number, body T) []byte {
	return append(beginField(b, number, len(body)), body...)
}

func appendOptional[T ~string | ~[]byte](b []byte, number protowire.Number, body T) []byte {
	if len(body) == 0 {
		return b
	}
	return appendField(b, number, body)
}
