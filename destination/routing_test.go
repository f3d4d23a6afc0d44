package destination

import (
	"bytes"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	sdkschema "github.com/conduitio/conduit-connector-sdk/schema"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// marked returns the message for rec, as it comes out of a journal.
func marked(t *testing.T, routing spcore.Routing, template string, rec opencdc.Record) *spcore.Message {
	t.Helper()
	is := is.New(t)
	k, err := newKeyer(routing, template)
	is.NoErr(err)
	var m spcore.Message
	is.NoErr(k.mark(t.Context(), rec, &m))
	entry, err := journal.ParseOutgoing(appendEntry(nil, &m))
	is.NoErr(err)
	var read spcore.Message
	setFromEntry(&read, &entry)
	return &read
}

func TestWhichKeysAreTheSame(t *testing.T) {
	type fields = opencdc.StructuredData
	plain := func(key opencdc.Data) opencdc.Record { return opencdc.Record{Key: key} }
	raw := func(text string) opencdc.Record { return plain(opencdc.RawData(text)) }
	avro := func(kind string, value any) opencdc.Record {
		s, err := sdkschema.Create(t.Context(), sdkschema.TypeAvro, "key-"+kind, []byte(`{"type":"record","name":"k","fields":[{"name":"id","type":"`+kind+`"}]}`))
		is.New(t).NoErr(err)
		data, err := s.Marshal(fields{"id": value})
		is.New(t).NoErr(err)
		rec := opencdc.Record{Key: opencdc.RawData(data), Metadata: opencdc.Metadata{}}
		sdkschema.AttachKeySchemaToRecord(rec, s)
		return rec
	}
	for name, c := range map[string]struct {
		a, b opencdc.Record
		same bool
	}{
		"text":                 {raw("Jürgen  "), raw("JÜRGEN"), true},
		"JSON":                 {raw(`{"id":"Bob "}`), raw(`{"id": "bob"}`), true},
		"fields":               {plain(fields{"id": "Bob ", "n": 21000000}), plain(fields{"n": 2.1e7, "id": "bob"}), true},
		"Avro text":            {avro("string", "Bob "), avro("string", "bob"), true},
		"other text":           {raw("bob"), raw("rob"), false},
		"binary":               {raw("\x00A"), raw("\x00a"), false},
		"Avro numbers":         {avro("long", int64(33)), avro("long", int64(49)), false}, // they are the bytes of B and b
		"spaces and no key":    {raw(" "), raw(""), false},
		"keys of other tables": {raw("1"), opencdc.Record{Key: opencdc.RawData("1"), Metadata: opencdc.Metadata{opencdc.MetadataCollection: "t"}}, false},
	} {
		if a, b := marked(t, spcore.RouteOrdered, "", c.a), marked(t, spcore.RouteOrdered, "", c.b); bytes.Equal(a.Key, b.Key) != c.same {
			t.Errorf("%s: the keys are %q and %q", name, a.Key, b.Key)
		}
	}
}

func TestACreateClaimsItsKeyExclusively(t *testing.T) {
	is := is.New(t)
	m := marked(t, spcore.RouteOrdered, "", opencdc.Record{Operation: opencdc.OperationCreate, Key: opencdc.RawData("1")})
	is.Equal(m.Claims(), []spcore.Claim{{Key: m.Key}})
	is.True(!m.Ordered)
	var old spcore.Message
	setFromEntry(&old, &journal.Outgoing{Key: m.Key})
	is.Equal(old.Claims(), m.Claims()) // also one that an earlier release has journaled
}

func TestWhatRoutingKeyClaims(t *testing.T) {
	is := is.New(t)
	mark := func(operation opencdc.Operation, customer any) *spcore.Message {
		return marked(t, spcore.RouteByKey, "{{ .Payload.After.customer }}", opencdc.Record{
			Operation: operation, Key: opencdc.RawData("row"), Payload: opencdc.Change{After: opencdc.StructuredData{"customer": customer}},
		})
	}
	created, moved, orphaned := mark(opencdc.OperationCreate, 2.1e7), mark(opencdc.OperationUpdate, 21000000), mark(opencdc.OperationUpdate, nil)
	is.Equal(string(created.Key), "21000000")
	is.Equal(moved.Key, created.Key)
	is.Equal(created.Claims(), []spcore.Claim{{Key: []byte("row\x00"), Shared: true}})
	is.Equal(moved.Claims(), []spcore.Claim{{Key: []byte("row\x00")}})
	is.True(len(orphaned.Key) == 0)
	is.Equal(orphaned.Claims(), moved.Claims())
}
