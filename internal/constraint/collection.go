package constraint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"
)

// maxCollections bounds the collections that a Finder remembers.
const maxCollections = 1 << 14

// Warning says why a collection's changes keep more of their order than they might, and what would help.
type Warning struct{ Collection, Text string }

// collection is what a Finder has learnt of one.
type collection struct {
	name   string
	tables []*table
	// isConstrained reports whether a column is in one of their constraints.
	isConstrained func(column string) bool
	// hasOldRows is set once a change has come with its whole old row.
	hasOldRows bool
}

type warned struct {
	collection string
	topic      topic
}

// topic is what a warning is about.
type topic uint8

const (
	noOneTable topic = iota
	notUnderstood
	deferred
	noOldRow
	noColumn
	manyClaims
)

func (f *Finder) lookUp(name string) *collection {
	if c := f.collections[name]; c != nil {
		return c
	}
	if len(f.collections) == maxCollections {
		clear(f.collections)
	}
	c := &collection{name: name, tables: f.tables.match(name)}
	f.collections[name], f.collection = c, c
	var columns []string
	for _, t := range c.tables {
		columns = append(columns, t.columns...)
	}
	c.isConstrained = func(column string) bool {
		return slices.ContainsFunc(columns, func(other string) bool { return strings.EqualFold(column, other) })
	}
	switch len(c.tables) {
	case 0:
		f.warnOnce(noOneTable, `the collection matches no table, so all its records keep their order; name the collection after its table, `+
			`or add a line to routing.constraints, such as "COLLECTION: same as TABLE" or "COLLECTION: none"`)
	case 1:
		if c.tables[0].deferred {
			f.warnOnce(deferred, "the table has a constraint that is initially deferred, and Conduit's Postgres destination acks a write that "+
				"fails at its commit, so such a row would be lost unseen; make the constraint INITIALLY IMMEDIATE at the target")
		}
		if unclear := c.tables[0].unclear; len(unclear) > 0 {
			f.warnOnce(notUnderstood, fmt.Sprintf("a part of a constraint is not understood (%s), so records keep their order if they agree in its other "+
				"columns, or all do if it has none; if some columns are equal whenever two rows collide, give routing.constraints "+
				"the output of the command `constraints` with those columns in its place, and leave out routing.catalog", strings.Join(unclear, ", ")))
		}
	default:
		f.warnOnce(noOneTable, fmt.Sprintf("the collection matches several tables (%s, %s), so all its records keep their order; "+
			`set search_path in routing.catalog, or add "COLLECTION: same as SCHEMA.TABLE" to routing.constraints`, c.tables[0].name, c.tables[1].name))
	}
	return c
}

// warnOnce is about the present collection. One that is kept in order as a whole needs no further warning.
func (f *Finder) warnOnce(about topic, text string) {
	w := warned{f.collection.name, about}
	if len(f.warned) < maxCollections && !f.warned[w] && (len(f.collection.tables) == 1 || about == noOneTable) {
		f.warned[w] = true
		f.warn(Warning{w.collection, text})
	}
}

// oldRow returns as much of c's old row as can be believed: all of it, or only its key.
func (f *Finder) oldRow(c *Change) opencdc.StructuredData {
	switch {
	case c.Before == nil:
		f.collection.hasOldRows = false
	case f.collection.hasOldRows:
	case len(c.Before) == 0:
	case !c.hasOnlyKey() || c.Operation == opencdc.OperationUpdate && c.keepsKey():
		f.collection.hasOldRows = true
	}
	// A delete that shows only NULLs is never believed, since it may be the first sign that old rows have stopped coming.
	if f.collection.hasOldRows && (c.Operation == opencdc.OperationUpdate || !c.hasOnlyKey()) {
		return c.Before
	}
	f.doubtsOldRow = f.collection.hasOldRows
	key := make(opencdc.StructuredData, len(c.Key)) // an update may have changed it
	for column := range c.Key {
		if v := c.Before[column]; v != nil {
			key[column] = v
		}
	}
	return key
}

func (f *Finder) warnOfLack(column string, inOldRow bool) {
	if inOldRow {
		f.warnOnce(noOldRow, "updates or deletes come without their old row, so each keeps its order with all changes that its constraints concern; "+
			"at a Postgres source, run ALTER TABLE ... REPLICA IDENTITY FULL")
		return
	}
	f.warnOnce(noColumn, fmt.Sprintf("records have no plain value for the column %q of a constraint, so each keeps its order with all changes "+
		"that it concerns; send that column under the target's name, as structured data or JSON", column))
}
