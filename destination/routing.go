package destination

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-sdk/schema"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var routings = map[string]spcore.Routing{"auto": spcore.RouteOrdered, "key": spcore.RouteByKey, "roundRobin": spcore.RouteRoundRobin}

// maxKeySchemas bounds the schemas of keys that a keyer remembers.
const maxKeySchemas = 1024

// exponent finds a number as a template prints a large float, which is how JSON gives an integer.
var exponent = regexp.MustCompile(`\d(\.\d+)?e\+\d+`)

// keyer finds the keys that a record claims. It is not safe for concurrent use.
//
// A key may stand for more than the target takes for equal, which costs only speed, and never for less.
type keyer struct {
	routing  spcore.Routing
	template *recordTemplate // nil without routing.key
	// constraints is nil without routing.catalog and routing.constraints.
	constraints *constraints
	// journaled records always get their own key, which tells whether a refused one is overtaken.
	journaled bool
	// hasText says whether keys with a schema can hold text. Only those need decoding.
	hasText map[[2]string]bool // by subject and version

	text       bytes.Buffer
	own, group []byte
	claims     []spcore.Claim
}

func newKeyer(routing spcore.Routing, text string) (k *keyer, err error) {
	k = &keyer{routing: routing, hasText: make(map[[2]string]bool)}
	if text == "" {
		return k, nil
	}
	k.template, err = parseTemplate("routing.key", text)
	if err == nil && !strings.Contains(text, "{{") {
		err = fmt.Errorf("it is the same for every record, so one worker would get all; write a template, such as {{ .Payload.After.%s }}", text)
	}
	return k, err
}

// changesEarlier reports whether a record with this operation changes what an earlier one wrote.
func changesEarlier(op opencdc.Operation) bool {
	return op == opencdc.OperationUpdate || op == opencdc.OperationDelete
}

// mark sets m's key and claims, which are valid until the next call.
func (k *keyer) mark(ctx context.Context, rec opencdc.Record, m *spcore.Message) (err error) {
	m.Ordered = changesEarlier(rec.Operation)
	if k.routing == spcore.RouteRoundRobin && !k.journaled {
		return nil
	}
	var own spcore.Claim
	if own.Key, err = k.ownKey(ctx, rec); err != nil {
		return err
	}
	m.Key = own.Key
	if k.template != nil {
		// A row may move to another group, so its changes must follow it too.
		own.Shared = !m.Ordered
		m.Key, err = k.groupKey(ctx, rec)
	}
	// The record's own key is its first claim, even an empty one, since that is how its row is known.
	k.claims = append(k.claims[:0], own)
	switch {
	case err != nil:
	case k.constraints != nil:
		m.Ordered = true // even a create depends on what earlier records wrote
		k.claims, err = k.constraints.appendClaims(ctx, k.claims, rec)
		m.SetClaims(k.claims...)
	case len(own.Key) > 0 && (k.template != nil || k.routing == spcore.RouteOrdered && !m.Ordered):
		m.SetClaims(k.claims...) // under auto, the Key of a create is only shared, but some sources call every record a create
	}
	return err
}

// ownKey returns the record's key and collection, or nothing if it has no key.
func (k *keyer) ownKey(ctx context.Context, rec opencdc.Record) ([]byte, error) {
	key, id := rec.Key, [2]string{rec.Metadata[opencdc.MetadataKeySchemaSubject], rec.Metadata[opencdc.MetadataKeySchemaVersion]}
	hasText, err := k.mayHaveText(ctx, id)
	if hasText {
		if fields, err := decoded(ctx, key, id[0], id[1]); err == nil { // or else the encoder says what is wrong
			key = fields
		}
	}
	k.own = k.own[:0]
	switch key := key.(type) {
	case opencdc.RawData:
		if id[0] != "" {
			k.own = append(k.own, key...)
		} else {
			k.own = appendFolded(k.own, key)
		}
	case opencdc.StructuredData:
		k.text.Reset()
		if len(key) > 0 && json.NewEncoder(&k.text).Encode(key) != nil {
			fmt.Fprint(&k.text, key) // NaN, which JSON cannot hold
		}
		k.own = appendFolded(k.own, k.text.Bytes())
	}
	if raw, _ := key.(opencdc.RawData); len(k.own) > 0 || len(raw) > 0 {
		k.own = append(append(k.own, 0), rec.Metadata[opencdc.MetadataCollection]...)
	}
	return k.own, err
}

// mayHaveText fails if the registry does, because a guess would give a row another key than it has later.
func (k *keyer) mayHaveText(ctx context.Context, id [2]string) (bool, error) {
	if id[0] == "" {
		return false, nil
	}
	if hasText, known := k.hasText[id]; known {
		return hasText, nil
	}
	version, _ := strconv.Atoi(id[1])
	if version < 1 {
		return false, nil
	}
	found, err := schema.Get(ctx, id[0], version)
	if err != nil && !errors.Is(err, schema.ErrSubjectNotFound) && !errors.Is(err, schema.ErrVersionNotFound) {
		return false, fmt.Errorf("cannot get the schema of the record's key: %w", err)
	}
	if len(k.hasText) == maxKeySchemas {
		clear(k.hasText)
	}
	k.hasText[id] = bytes.Contains(found.Bytes, []byte(`"string"`))
	return k.hasText[id], nil
}

// groupKey returns the value of routing.key, or nothing if that is empty or null.
func (k *keyer) groupKey(ctx context.Context, rec opencdc.Record) ([]byte, error) {
	k.text.Reset()
	if err := k.template.execute(ctx, &k.text, rec); err != nil {
		return nil, fmt.Errorf("the setting routing.key fails on this record: %w", err)
	}
	text := k.text.Bytes()
	if value := string(bytes.TrimSpace(text)); value == "" || value == "<no value>" || value == "<nil>" {
		return nil, nil
	}
	if bytes.Contains(text, []byte("e+")) {
		text = exponent.ReplaceAllFunc(text, func(number []byte) []byte {
			f, _ := strconv.ParseFloat(string(number), 64) // out of range, it is infinite
			return strconv.AppendFloat(nil, f, 'f', -1, 64)
		})
	}
	k.group = appendFolded(k.group[:0], text)
	return k.group, nil
}

// appendFolded appends text without its letter case and its spaces. Many databases ignore case, and spaces
// at the end of a column, which may be anywhere in text. Bytes that are no text are appended as they are.
func appendFolded(b, text []byte) []byte {
	start := len(b)
	for rest := text; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		switch rest = rest[size:]; {
		case r == utf8.RuneError && size == 1 || r < ' ' && !unicode.IsSpace(r):
			return append(b[:start], text...)
		case r != ' ':
			b = utf8.AppendRune(b, unicode.ToLower(unicode.ToUpper(r)))
		}
	}
	return b
}
