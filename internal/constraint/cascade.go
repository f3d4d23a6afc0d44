package constraint

import (
	"cmp"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// This file is about the rows that a target changes by itself, before the source's own changes of them arrive.
//
// A parent's removal conflicts with the changes of its children, since they name it. Those of its grandchildren
// do not, and which rows those are is not known. So it follows all earlier changes of their table. Later
// changes need not follow it: the source's own deletes come next, and carry the order on.
//
// A row that has children can also move to another parent. If the target deletes the old parent while the
// row is still there, or is there again because of a repeat, the children are lost and no record brings them
// back. So such a move and such a delete are never under way together.

// epoch is a key that changes with each exclusive claim on it. That claim thus conflicts only with earlier ones.
type epoch struct {
	id, number uint64
	shared     bool // it has been claimed since it changed
}

// reach lists the tables in which a cascade may change or depend on rows that do not name the value that is removed.
type reach struct {
	tables []*table
	// intermediates are those whose rows it deletes, and from which the cascade goes on.
	intermediates []*table
}

// actionOn returns what happens to a child's rows when their parent is deleted or updated.
func (c child) actionOn(deleted bool) action {
	if deleted {
		return cmp.Or(c.onDelete, cascade)
	}
	return cmp.Or(c.onUpdate, cascade)
}

// traceCascades works out the reach of each parent of t.
func (t *table) traceCascades() {
	for i := range t.refers {
		ref := &t.refers[i]
		ref.cascadesOn = t.deleteChangesOthers() && slices.ContainsFunc(ref.to.children, func(c child) bool { return c.table == t && c.actionOn(true) == cascade })
		ref.to.onDelete, ref.to.onUpdate = trace(ref.to, true), trace(ref.to, false)
	}
}

func (t *table) deleteChangesOthers() bool {
	return slices.ContainsFunc(t.referred, func(r *referred) bool {
		return slices.ContainsFunc(r.children, func(c child) bool { return c.actionOn(true) != refuse })
	})
}

type tracer struct {
	reach
	seen map[removal]bool
}

type removal struct {
	of      *referred
	deleted bool
}

func trace(r *referred, deleted bool) reach {
	t := tracer{seen: make(map[removal]bool)}
	t.remove(removal{r, deleted})
	return t.reach
}

func (t *tracer) remove(r removal) {
	if t.seen[r] {
		return
	}
	t.seen[r] = true
	for _, c := range r.of.children {
		switch action := c.actionOn(r.deleted); {
		case action == refuse:
		case action == cascade && r.deleted:
			if c.table.deleteChangesOthers() && !slices.Contains(t.intermediates, c.table) {
				t.intermediates = append(t.intermediates, c.table)
				c.table.moves = cmp.Or(c.table.moves, &epoch{id: idOf(c.table.name.String(), "moves")})
			}
			t.removeAll(c.table, true)
		case action != setNull || c.table.irregular || c.isReferred():
			// The rows take other values, which may meet any of their table's constraints.
			t.add(c.table)
			for _, ref := range c.table.refers {
				if ref.to != r.of || action == setDefault {
					t.add(ref.to.parent)
				}
			}
			t.removeAll(c.table, false)
		}
	}
}

// removeAll follows the removal of unknown values from a table.
func (t *tracer) removeAll(from *table, deleted bool) {
	for _, r := range from.referred {
		for _, c := range r.children {
			t.add(c.table)
		}
		t.remove(removal{r, deleted})
	}
}

func (t *tracer) add(reached *table) {
	if !slices.Contains(t.tables, reached) {
		t.tables = append(t.tables, reached)
		reached.changes = cmp.Or(reached.changes, &epoch{id: idOf(reached.name.String(), "changes")})
	}
}

// isReferred reports whether another foreign key may refer to the columns of this one.
func (c child) isReferred() bool {
	return slices.ContainsFunc(c.table.referred, func(r *referred) bool {
		return r.partly || slices.ContainsFunc(c.from, func(t term) bool { return t.column == "" || slices.Contains(r.columns, t.column) })
	})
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
