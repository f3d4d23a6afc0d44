//go:build unix

package conduit

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

// columns are Postgres types, each with values at its edges, as SQL.
type columns map[string][]string

// commonColumns are those that Conduit's Postgres source has a schema for.
var commonColumns = columns{
	"boolean":       {"true", "false"},
	"smallint":      {"-32768", "32767"},
	"integer":       {"-2147483648", "2147483647"},
	"bigint":        {"-9223372036854775808", "1800000000000000001"},
	"real":          {"0.1", "'NaN'", "'-Infinity'"},
	"float8":        {"0.1", "5e-324", "'NaN'", "'Infinity'"},
	"numeric(12,2)": {"0", "-1234567890.12"},
	"text":          {"''", `E'é😀\n\x01"'`, "repeat('x', 1000000)"},
	"varchar(5)":    {"'abc'"},
	"bytea":         {"''", `'\x00ff'`, "convert_to(repeat('x', 1000000), 'UTF8')"},
	"uuid":          {"'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"},
	"json":          {`'{"n": 1800000000000000001}'`, "'[]'"},
	"jsonb":         {`'{"a": {"b": [1, null]}}'`},
	"date":          {"'2024-02-29'", "'0001-01-01'", "'9999-12-31'", "'20000-01-01'"},
	"timestamp":     {"'2024-02-29 12:30:00.123456'", "'9999-12-31'", "'0044-03-15 BC'"},
	"timestamptz":   {"'2024-02-29 12:30:00.123456+05:30'", "'0001-01-01'"},
}

func (c columns) with(more columns) columns {
	all := maps.Clone(c)
	maps.Copy(all, more)
	return all
}

// sql returns a table with a column of each type, and changes that write every value.
func (c columns) sql() (schema, changes string, rows int) {
	types := slices.Sorted(maps.Keys(c))
	for _, name := range types {
		schema += fmt.Sprintf(", c_%s %s", strings.NewReplacer("(", "_", ")", "", ",", "_", "[]", "s").Replace(name), name)
		rows = max(rows, len(c[name]))
	}
	for row := range rows + 1 {
		changes += fmt.Sprintf("INSERT INTO things VALUES (%d", 1800000000000000001+row)
		for _, name := range types {
			changes += ", " + c[name][row%len(c[name])]
		}
		changes += ");\n"
	}
	changes += `UPDATE things SET c_integer = 7 WHERE id = 1800000000000000002;
		DELETE FROM things WHERE id = (SELECT max(id) FROM things);
		CREATE TEMP TABLE last AS SELECT * FROM things ORDER BY id LIMIT 1; UPDATE last SET id = 0; INSERT INTO things TABLE last;`
	return "CREATE TABLE things (id bigint PRIMARY KEY" + schema + "); ALTER TABLE things REPLICA IDENTITY FULL", changes, rows + 1
}

// Two copies of a table, one made by one pipeline and one over a link, must be equal.
func TestPostgresDirectAndLinked(t *testing.T) {
	for name, tc := range map[string]struct {
		columns columns
		source  harness.Settings
		args    []string
	}{
		"its own schema": {columns: commonColumns.with(columns{"numeric": {"42", "0", "-0.000000000000000000001", "1234.5"}})},
		"v2 engine":      {columns: commonColumns.with(columns{"numeric": {"42"}}), args: []string{v2Engine}},
		"extracted schemas": {
			columns: commonColumns.with(columns{
				"numeric": {"42", "NULL"}, "varchar(9)": {"NULL", "'x'"}, "char(3)": {"'a'"}, "xml": {"'<a/>'"},
				"integer[]": {"'{1,NULL}'", "'{}'"}, "text[]": {`'{a,"b c"}'`}, "bigint[]": {"'{1800000000000000001}'"},
			}),
			source: harness.Settings{"logrepl.withAvroSchema": "false", "sdk.schema.extract.key.enabled": "true", "sdk.schema.extract.payload.enabled": "true"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			is, server, url := is.New(t), startPostgres(t), harness.TCPURL(t)
			schema, changes, rows := tc.columns.sql()
			source, direct, linked := server.Create(t, "source", schema), server.Create(t, "direct", schema), server.Create(t, "linked", schema)
			reader := func(name string) conduit.Connector {
				s := harness.Settings{"url": source.URL, "tables": "things", "logrepl.slotName": name, "logrepl.publicationName": name}
				maps.Copy(s, tc.source)
				return conduit.Connector{Plugin: "builtin:postgres", Settings: s}
			}
			writer := func(d postgres.Database) conduit.Connector {
				return conduit.Connector{Plugin: "builtin:postgres", Settings: harness.Settings{"url": d.URL}}
			}
			link := conduit.SP(harness.Settings{"urls": url})
			alone := newConduit(t, conduit.Pipeline(reader("direct"), writer(direct)), tc.args...).start(t)
			worker := newConduit(t, conduit.Pipeline(link, writer(linked)), tc.args...).start(t)
			sender := newConduit(t, conduit.Pipeline(reader("linked"), link), tc.args...).start(t)
			source.AwaitReplication(t, 2)
			source.Run(t, changes)

			content := func(d postgres.Database) []string {
				kit.Eventually(t, "the last row is written", func() bool {
					is.Equal(alone.errors()+sender.errors()+worker.errors(), 0)
					return len(d.Run(t, "SELECT id FROM things WHERE id = 0")) > 0
				})
				return d.Run(t, "SELECT id, key, left(value, 60), md5(value) FROM things, json_each_text(to_json(things)) ORDER BY 1, 2")
			}
			want, got := content(direct), content(linked)
			is.True(len(want) >= rows*len(tc.columns))
			is.Equal(got, want)
		})
	}
}
