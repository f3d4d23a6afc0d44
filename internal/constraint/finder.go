package constraint

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxClaims is the number beyond which spcore makes a message conflict with all others.
const maxClaims = 64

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
		if ref.cascadesOn && rows.before != nil && rows.after != nil && (ref.to.partly || rows.mayChange(&ref.index)) {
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

// deletionOf returns the index on which a delete that cascades over two levels conflicts with a move to that parent, once it is made again.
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
	for _, t := range reach.intermediates {
		f.end(t.moves, true)
	}
	if len(reach.intermediates) > 0 {
		f.claimValue(deletionOf(r.index), rows.before, spcore.Claim{})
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
