package constraint

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// maxCollections bounds the collections that a Finder remembers.
	maxCollections = 1 << 14
	// maxClaims is the number beyond which spcore makes a message conflict with all others.
	maxClaims = 64
)

// A Finder finds the claims of changes, which it must get in their order. It is not safe for concurrent use.
//
//	The change                                   claims
//	any                                          its table, shared
//	has a unique value, old or new               that value
//	makes or removes a value that is referred to its existence
//	refers to a parent, old or new               that one's existence, shared
//	lacks a value that it would claim            the tables whose changes could name that value
//	makes the target change other rows           what cascade.go says
type Finder struct {
	tables      tables
	collections map[string]*collection
	warn        func(Warning)
	warned      map[warned]bool
	// followsAll is set if the claims of earlier changes may be from another schema.
	followsAll bool

	// These are about the present change.
	collection *collection
	claims     []spcore.Claim
	keys, text []byte
	// doubtsOldRow is set if its old row is probably whole and all NULL, which needs no warning.
	doubtsOldRow bool
}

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

// NewFinder returns a Finder that calls warn once for each collection and trouble.
func NewFinder(schema Schema, warn func(Warning)) *Finder {
	return &Finder{tables: compile(schema), collections: make(map[string]*collection), warn: warn, warned: make(map[warned]bool)}
}

// SetSchema replaces the schema, and calls FollowAll.
func (f *Finder) SetSchema(schema Schema) {
	f.tables = compile(schema)
	clear(f.collections)
	f.FollowAll()
}

// FollowAll has the next change keep its order with all others, for the earlier ones may lack claims that they would get now.
func (f *Finder) FollowAll() { f.followsAll = true }

// Knows reports whether any table has the collection's name.
func (f *Finder) Knows(collection string) bool { return len(f.tables.match(collection)) > 0 }

// Needs returns the test of whether the next change of a collection must have a column.
func (f *Finder) Needs(collection string, operation opencdc.Operation) func(column string) bool {
	c := f.lookUp(collection)
	if operation == opencdc.OperationDelete || operation == opencdc.OperationUpdate && !c.hasOldRows {
		return func(string) bool { return true } // to see whether the old row is whole
	}
	return c.isConstrained
}

// HasForeignKey reports whether the table of the last change is on either side of one.
func (f *Finder) HasForeignKey() bool {
	return slices.ContainsFunc(f.collection.tables, func(t *table) bool { return len(t.refers)+len(t.referred) > 0 })
}

// Append appends the claims of c. Their keys are valid until the next call.
func (f *Finder) Append(claims []spcore.Claim, c *Change) []spcore.Claim {
	f.collection, f.claims, f.keys, f.doubtsOldRow = f.lookUp(c.Collection), claims, f.keys[:0], false
	if len(f.collection.tables) != 1 {
		f.claim(idOf("collection", c.Collection), spcore.Claim{})
	}
	var rows rows
	if c.Operation != opencdc.OperationDelete {
		rows.after = &row{c.After, c.Key}
	}
	if c.Operation == opencdc.OperationDelete || c.Operation == opencdc.OperationUpdate {
		rows.before = &row{f.oldRow(c), c.Key}
	}
	for _, t := range f.collection.tables {
		f.claimIn(t, rows)
	}
	if len(f.claims) > maxClaims {
		f.warnOnce(manyClaims, fmt.Sprintf("a record has more than %d values in constraints, so it keeps its order with all others; "+
			"leave routing.catalog out, and give routing.constraints only the foreign keys whose parents change", maxClaims))
	}
	for key := uint64(0); f.followsAll && key <= maxClaims; key++ {
		f.claim(key, spcore.Claim{})
	}
	f.followsAll = false
	return f.claims
}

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

// oldRow returns nil if c may have only the old row's key.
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

// rows has nil for the row that an insert or a delete does not have.
type rows struct{ before, after *row }

func (r rows) both() [2]*row { return [2]*row{r.before, r.after} }

func (r rows) mayChange(ix *index) bool {
	return r.before == nil || r.after == nil || mayDiffer(*r.before, *r.after, ix.columns)
}

func (f *Finder) claimIn(t *table, rows rows) {
	f.claim(t.id, spcore.Claim{Shared: true})
	f.share(t.changes, false)
	// A value that stays is claimed too. An upsert may write it anew, or bring the row into a partial index.
	for i := range t.uniques {
		if !f.claimValues(&t.uniques[i], rows, spcore.Claim{}) {
			f.claim(t.id, spcore.Claim{})
		}
	}
	for i := range t.refers {
		ref := &t.refers[i]
		if !f.claimValues(&ref.index, rows, spcore.Claim{Shared: true}) {
			f.claim(ref.to.parent.id, spcore.Claim{})
		}
		if ref.carries && rows.before != nil && rows.after != nil && (ref.to.partly || rows.mayChange(&ref.index)) {
			f.share(t.moves, true)
			f.claimValue(deletionOf(ref.index), rows.after, spcore.Claim{Shared: true, Waits: true})
		}
	}
	for _, r := range t.referred {
		if r.partly || rows.mayChange(&r.index) {
			f.claimExistence(r, rows)
		}
	}
}

// deletionOf returns the index on which a delete that carries conflicts with a move to that parent, once it is made again.
func deletionOf(ix index) *index {
	ix.id++
	return &ix
}

func (f *Finder) claimExistence(r *referred, rows rows) {
	if !f.claimValues(&r.index, rows, spcore.Claim{}) {
		f.claim(r.parent.id, spcore.Claim{})
		for _, c := range r.children {
			f.claim(c.table.id, spcore.Claim{})
		}
	}
	if rows.before == nil {
		return
	}
	reach := &r.onUpdate
	if rows.after == nil {
		reach = &r.onDelete
	}
	for _, t := range reach.tables {
		// The cascades of a table keep their order, so each follows the changes of the epochs before, too.
		f.claim(t.changes.id, spcore.Claim{})
		f.end(t.changes, false)
	}
	for _, t := range reach.carriers {
		f.end(t.moves, true)
	}
	if len(reach.carriers) > 0 {
		f.claimValue(deletionOf(r.index), rows.before, spcore.Claim{})
	}
}

// share claims the present epoch, if there is one.
func (f *Finder) share(e *epoch, waits bool) {
	if e != nil {
		e.shared = true
		f.claim(e.id+1+e.number, spcore.Claim{Shared: true, Waits: waits})
	}
}

// end makes the change conflict with those that have shared the present epoch.
func (f *Finder) end(e *epoch, waits bool) {
	if e.shared {
		f.claim(e.id+1+e.number, spcore.Claim{Waits: waits})
		e.number, e.shared = e.number+1, false
	}
}

// claimValues claims the old and the new value, and reports whether the change has them.
func (f *Finder) claimValues(ix *index, rows rows, how spcore.Claim) (ok bool) {
	ok = true
	for _, r := range rows.both() {
		if r == nil {
			continue
		}
		if lacking := f.claimValue(ix, r, how); lacking != "" {
			ok = false
			if !f.doubtsOldRow {
				f.warnOfLack(lacking, r == rows.before && !f.collection.hasOldRows)
			}
		}
	}
	return ok
}

// claimValue returns the column for lack of which it could not, or "".
func (f *Finder) claimValue(ix *index, r *row, how spcore.Claim) (lacking string) {
	f.text = binary.BigEndian.AppendUint64(f.text[:0], ix.id)
	for _, column := range ix.columns {
		v, ok := r.get(column)
		switch {
		case ok && v == nil && !ix.nullsEqual:
			return ""
		case ok && v != nil:
			f.text, ok = appendValue(f.text, v)
		}
		if !ok {
			lacking = column
		}
		f.text = append(f.text, 0)
	}
	if lacking == "" {
		f.claim(xxhash.Sum64(f.text), how)
	}
	return lacking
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

// claim adds a claim on a key that is a hash, which keeps a journal's entries short.
func (f *Finder) claim(key uint64, how spcore.Claim) {
	start := len(f.keys)
	if start > 0 && binary.BigEndian.Uint64(f.keys[start-8:]) == key {
		if last := f.claims[len(f.claims)-1]; last.Shared == how.Shared && last.Waits == how.Waits {
			return // the old value and the new are often the same
		}
	}
	f.keys = binary.BigEndian.AppendUint64(f.keys, key)
	how.Key = f.keys[start:]
	f.claims = append(f.claims, how)
}
