// Package constraint finds the claims that keep a table's changes in an order that its constraints allow.
//
// [Parse] reads the constraints from text, which package postgres can make of a catalog. A [Finder]
// then gives each change its claims. A claim may cover more than the target takes for
// equal, which costs only speed, and never less.
package constraint

import (
	"slices"
	"strings"
)

// Schema is what is known of a target's constraints. The schemas of two texts can be concatenated.
type Schema []statement

// statement is one line of the text. With none of its pointers set, it only says that the table exists.
type statement struct {
	table  name
	unique *unique
	key    *foreignKey
	// sameAs makes table another name of that one, as for a partition.
	sameAs *name
	// deferred is set for a constraint that is checked only at the commit.
	deferred bool
}

// name is that of a table. Its schema may be empty.
type name struct{ schema, table string }

func (n name) String() string { return strings.TrimPrefix(n.schema+"."+n.table, ".") }

// A term is a part of a key. Its column is empty if it is an expression that is not understood.
type term struct{ column, text string }

// unique also stands for an exclusion constraint, whose terms with other operators than = are not understood.
type unique struct {
	terms      []term
	nullsEqual bool
	// irregular is set if a row with a NULL may still be in the index, or come into it by a change of another column.
	irregular bool
}

// foreignKey has a parent's term for each of the child's.
type foreignKey struct {
	parent             name
	from, to           []term
	onDelete, onUpdate action
}

// action is what the target does to the children of a value that is removed.
type action uint8

const (
	unstated action = iota
	refuse
	cascade
	setNull
	setDefault
)

// AssumeNoAction returns s with "no action" for the foreign keys that state none, as a catalog means
// it. People leave the actions out, so otherwise such a key is taken to cascade.
func (s Schema) AssumeNoAction() Schema {
	s = slices.Clone(s)
	for i, st := range s {
		if st.key != nil {
			key := *st.key
			key.onDelete, key.onUpdate = max(key.onDelete, refuse), max(key.onUpdate, refuse)
			s[i].key = &key
		}
	}
	return s
}
