// Package tables is a small database that enforces constraints as Postgres does, and makes random
// schemas and histories for it. It shares no code with package constraint, whose oracle it is.
package tables

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Row has an "id", and other columns that are nil, an int or a string. It is never changed.
type Row map[string]any

// Table is a table's definition.
type Table struct {
	Name    string
	Uniques []Unique
	Keys    []ForeignKey
}

// Unique is a unique index or an exclusion constraint.
type Unique struct {
	// Text is its definition.
	Text string
	// Collide reports whether two rows violate it.
	Collide func(a, b Row) bool
}

// ForeignKey is a foreign key. Its actions are in SQL's words, and Default is what "set default" sets.
type ForeignKey struct {
	From, To           []string
	Parent             string
	OnDelete, OnUpdate string
	Default            int
}

// Schema is the definition of all tables.
type Schema []Table

// Text returns the schema as the setting routing.constraints has it, with all actions or only with those that set a value.
func (s Schema) Text(actions bool) string {
	var text strings.Builder
	for _, t := range s {
		fmt.Fprintf(&text, "%s: primary key (id)\n", t.Name)
		for _, u := range t.Uniques {
			fmt.Fprintf(&text, "%s: %s\n", t.Name, u.Text)
		}
		for _, k := range t.Keys {
			fmt.Fprintf(&text, "%s: foreign key (%s) references %s (%s)", t.Name, strings.Join(k.From, ", "), k.Parent, strings.Join(k.To, ", "))
			if actions || strings.Contains(k.OnDelete+k.OnUpdate, "set") {
				fmt.Fprintf(&text, " on delete %s on update %s", k.OnDelete, k.OnUpdate)
			}
			text.WriteByte('\n')
		}
	}
	return text.String()
}

// Change is that of one row. An insert has no Before, and a delete no After.
type Change struct {
	Table         string
	ID            int
	Before, After Row
}

// Database has the rows of each table by their IDs. It is never changed.
type Database struct {
	Schema Schema
	Rows   map[string]map[int]Row
}

// The errors of a write.
var (
	ErrUnique     = errors.New("duplicate key value violates unique constraint")
	ErrForeignKey = errors.New("it violates foreign key constraint")
)

// Write upserts or deletes a row, whatever it was before. It returns the new state, and the changes
// that a source would report: that one, and then those of the cascades.
func (d Database) Write(c Change) (Database, []Change, error) {
	next := Database{d.Schema, maps.Clone(d.Rows)}
	if next.Rows == nil {
		next.Rows = make(map[string]map[int]Row)
	}
	changes := []Change{next.set(c.Table, c.ID, c.After)}
	for i := 0; i < len(changes); i++ {
		changes = append(changes, next.cascade(changes[i])...)
	}
	for _, c := range changes {
		if err := next.check(c); err != nil {
			return d, nil, err
		}
	}
	return next, changes, nil
}

func (d Database) set(table string, id int, row Row) Change {
	rows := make(map[int]Row)
	maps.Copy(rows, d.Rows[table])
	c := Change{table, id, rows[id], row}
	rows[id], d.Rows[table] = row, rows
	if row == nil {
		delete(rows, id)
	}
	return c
}

// Refers reports whether child refers to parent.
func (k ForeignKey) Refers(child, parent Row) bool {
	for i, column := range k.From {
		if child[column] == nil || child[column] != parent[k.To[i]] {
			return false
		}
	}
	return true
}

// eachOrphan calls f for the rows that referred to c's row, and no longer do.
func (d Database) eachOrphan(c Change, f func(table string, k ForeignKey, id int)) {
	for _, t := range d.Schema {
		for _, k := range t.Keys {
			if k.Parent != c.Table || c.Before == nil {
				continue
			}
			for _, id := range slices.Sorted(maps.Keys(d.Rows[t.Name])) {
				if row := d.Rows[t.Name][id]; k.Refers(row, c.Before) && !k.Refers(row, c.After) {
					f(t.Name, k, id)
				}
			}
		}
	}
}

func (d Database) cascade(c Change) (changes []Change) {
	d.eachOrphan(c, func(table string, k ForeignKey, id int) {
		action, row := k.OnUpdate, maps.Clone(d.Rows[table][id])
		if c.After == nil {
			action = k.OnDelete
		}
		for i, column := range k.From {
			row[column] = map[string]any{"cascade": c.After[k.To[i]], "set default": k.Default}[action]
		}
		if action == "cascade" && c.After == nil {
			row = nil
		}
		if action != "no action" {
			changes = append(changes, d.set(table, id, row))
		}
	})
	return changes
}

func (d Database) check(c Change) (err error) {
	row := d.Rows[c.Table][c.ID]
	d.eachOrphan(Change{Table: c.Table, Before: c.Before, After: row}, func(string, ForeignKey, int) { err = ErrForeignKey })
	if err != nil || row == nil {
		return err
	}
	t := d.Schema[slices.IndexFunc(d.Schema, func(t Table) bool { return t.Name == c.Table })]
	for id, other := range d.Rows[c.Table] {
		if id != c.ID && slices.ContainsFunc(t.Uniques, func(u Unique) bool { return u.Collide(row, other) }) {
			return ErrUnique
		}
	}
	for _, k := range t.Keys {
		found := slices.ContainsFunc(k.From, func(column string) bool { return row[column] == nil })
		for _, parent := range d.Rows[k.Parent] {
			found = found || k.Refers(row, parent)
		}
		if !found {
			return ErrForeignKey
		}
	}
	return nil
}

// Difference describes a row in which d is not as want is, or is empty.
func (d Database) Difference(want Database) string {
	for _, t := range d.Schema {
		for _, side := range []Database{d, want} {
			for id := range side.Rows[t.Name] {
				if got, want := d.Rows[t.Name][id], want.Rows[t.Name][id]; !maps.Equal(got, want) {
					return fmt.Sprintf("row %d of %s is %v, and should be %v", id, t.Name, got, want)
				}
			}
		}
	}
	return ""
}
