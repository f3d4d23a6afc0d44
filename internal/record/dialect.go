package record

import (
	"bytes"
	"fmt"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
)

// A dialect is what a peer must understand to read a message.
const (
	// DialectPlain has a payload that any program can use, so the header repeats
	// data that is more than raw bytes or JSON.
	DialectPlain = 0
	// DialectCompact has all data once, in a form that only a [Decoder] reads.
	DialectCompact = 1
)

// DialectOf returns the dialect of the message with this header.
func DialectOf(head []byte) uint8 {
	if header.IsCompact(head) {
		return DialectCompact
	}
	return DialectPlain
}

// A Translator rewrites messages for peers that know only [DialectPlain]. It is
// not safe for concurrent use.
type Translator struct{ encoder Encoder }

// Translate returns, in new memory, the message that an [Encoder] without
// Compact would have made of the same record.
func (t *Translator) Translate(head, payload []byte) (_, _ []byte, err error) {
	if head, payload, err = t.translate(head, payload); err != nil {
		return nil, nil, fmt.Errorf("cannot encode the record for this peer: %w", err)
	}
	return bytes.Clone(head), bytes.Clone(payload), nil
}

func (t *Translator) translate(head, payload []byte) (_, _ []byte, err error) {
	h, err := header.Parse(head)
	if err != nil {
		return nil, nil, err
	}
	p, err := partsOf(&h, payload)
	if err != nil {
		return nil, nil, err
	}
	t.encoder.DecodePayload = true // Avro that is to stay Avro is never compact
	return t.encoder.encodeParts(&p, p.payload.data[current])
}
