package record

import (
	"context"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json"
)

// Result is the message for a record that a worker has replied to.
type Result struct {
	Header, Payload []byte
	// Record is set if the reply was a whole record, which may have another key than the request.
	Record *opencdc.Record
}

// Results makes results from requests and their replies. It needs no schema registry, and is not safe for concurrent use.
type Results struct{ encoder Encoder }

// NewResults returns a Results whose messages may be in [DialectCompact]. Like requests, they name their exact fields.
func NewResults() *Results { return &Results{Encoder{Compact: true, Request: true}} }

// Make takes the header that an [Encoder] with Request and without Compact wrote. The result
// is valid until the next call, and may alias reply. An error says what is wrong with the reply.
func (r *Results) Make(head, reply []byte) (result Result, err error) {
	h, err := header.Parse(head)
	if err != nil {
		return Result{}, err
	}
	if !h.Whole {
		return r.fromRecord(&h, reply)
	}
	if !r.isStillAvro(&h, reply) {
		h.Before, h.PayloadSchema = r.asJSON(h.PayloadSchema.Text, h.Before), header.Schema{}
	}
	h.After, h.Payload = nil, header.PayloadRaw
	r.encoder.head, err = h.Append(r.encoder.head[:0], isLocalKey)
	return Result{Header: r.encoder.head, Payload: reply}, err
}

func (r *Results) fromRecord(request *header.Header, reply []byte) (result Result, err error) {
	rec, err := json.ReadRecord(reply)
	if err != nil {
		return Result{}, fmt.Errorf("with format: record a reply must be a record in OpenCDC JSON, or empty: %w", err)
	}
	rec.Position, rec.Metadata = request.Position, withoutSchemaKeys(rec.Metadata)
	restoreExact(rec.Key, request.ExactKey)
	restoreExact(rec.Payload.After, request.ExactAfter)
	result.Record = &rec
	result.Header, result.Payload, err = r.encoder.Encode(context.Background(), rec)
	return result, err
}

// isStillAvro reports whether the request was Avro, and the reply fits the same schema.
func (r *Results) isStillAvro(h *header.Header, reply []byte) bool {
	if h.PayloadSchema.Text == nil || h.Payload != header.PayloadRaw {
		return false
	}
	s, err := r.encoder.schemas.Parse(h.PayloadSchema.Text)
	return err == nil && s.Check(reply) == nil
}

// asJSON gives before the types that after will have at a collector, so that the two can be
// compared, and can share an inferred schema. What cannot be changed stays as it is.
func (r *Results) asJSON(schema []byte, before opencdc.Data) opencdc.Data {
	decoded, err := r.encoder.schemas.decode(schema, before)
	object, structured := decoded.(opencdc.StructuredData)
	if err != nil || !structured {
		return before
	}
	read := throughJSON(object)
	if read == nil {
		return object
	}
	restoreExact(read, lostInJSON(object))
	return read
}
