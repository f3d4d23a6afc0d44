package header

import (
	"bytes"
	"reflect"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/cursor"
)

// Key is a record's key as a header has it, or empty.
type Key string

// Peek returns the key and the operation in a header that Append wrote. It is much cheaper than Parse.
func Peek(b []byte) (key Key, operation opencdc.Operation) {
	rest, ours := bytes.CutPrefix(b, []byte(magic))
	if !ours || len(rest) == 0 {
		return "", 0
	}
	fields := cursor.New(rest[1:])
	for tag := fields.Uint8(); tag != fieldEnd && key == ""; tag = fields.Uint8() {
		switch body := cursor.New(fields.Sized()); tag {
		case fieldOperation:
			operation = opencdc.Operation(body.Uvarint())
		case fieldKey:
			key = Key(body.TakeAll())
		}
	}
	return key, operation
}

// Equal reports whether both keys are there and exactly the same. The fields of a structured key come in any order.
func (k Key) Equal(other Key) bool {
	read := func(k Key) opencdc.Data {
		body := cursor.New([]byte(k))
		return readInline(Form(body.Uint8()), &body)
	}
	return k != "" && len(k) == len(other) && (k == other || reflect.DeepEqual(read(k), read(other)))
}
