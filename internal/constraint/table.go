package constraint

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// table has what the changes of one table claim. Each id is the hash of names, so it outlasts a restart.
type table struct {
	name name
	id   uint64
	// sameAs is set if it is only another name.
	sameAs *table

	uniques  []index
	referred []*referred
	refers   []reference
	// columns has those that its constraints name, and unclear the terms that are not understood.
	columns, unclear []string
	// irregular is set if one of its unique indexes is, and deferred if one of its constraints is.
	irregular, deferred bool

	// changes and moves are in use if a cascade reaches the table.
	changes, moves *epoch
}

// index is some columns, whose values are claimed.
type index struct {
	id         uint64
	columns    []string
	nullsEqual bool
}

// referred is the columns of a parent to which foreign keys refer.
type referred struct {
	index
	parent *table
	// partly is set if a key has further terms, whose changes cannot be seen.
	partly   bool
	children []child
	// onDelete and onUpdate are what the removal of a value may reach beyond its children.
	onDelete, onUpdate reach
}

type child struct {
	table *table
	*foreignKey
}

// reference is the child's side of a foreign key. It has the id of what it refers to.
type reference struct {
	index
	to *referred
	// cascadesOn is set if the target deletes the row with its parent, and that changes further rows.
	cascadesOn bool
}

func idOf(parts ...string) uint64 { return xxhash.Sum64String(strings.Join(parts, "\x00")) }

// tables is a schema, compiled. It lists the tables under their names in lower case.
type tables map[string][]*table

func compile(schema Schema) tables {
	all := make(tables)
	for _, st := range schema {
		all.declare(st.table)
	}
	for _, st := range schema {
		if st.sameAs != nil {
			if alias, t := all.declare(st.table), all.declare(*st.sameAs).itself(); alias != t {
				alias.sameAs = t
			}
		}
	}
	var children []*table
	for _, st := range schema {
		t := all.declare(st.table).itself()
		t.deferred = t.deferred || st.deferred
		switch {
		case st.unique != nil:
			t.addUnique(st.unique)
		case st.key != nil:
			parents := all.find(st.key.parent)
			if len(parents) == 0 {
				parents = []*table{all.declare(st.key.parent)}
			}
			for _, parent := range parents {
				t.addForeignKey(st.key, parent)
			}
			children = append(children, t)
		}
	}
	for _, t := range children {
		t.traceCascades()
	}
	return all
}

func (all tables) declare(n name) *table {
	folded := strings.ToLower(n.table)
	if i := slices.IndexFunc(all[folded], func(t *table) bool { return t.name == n }); i >= 0 {
		return all[folded][i]
	}
	t := &table{name: n, id: idOf(n.schema, n.table)}
	all[folded] = append(all[folded], t)
	return t
}

func (t *table) itself() *table {
	for t.sameAs != nil {
		t = t.sameAs
	}
	return t
}

// find returns the tables that n may mean. A name without a schema matches any schema.
func (all tables) find(n name) (found []*table) {
	found = slices.Clone(all[strings.ToLower(n.table)])
	found = slices.DeleteFunc(found, func(t *table) bool {
		return n.schema != "" && t.name.schema != "" && !strings.EqualFold(n.schema, t.name.schema)
	})
	prefer := func(fits func(*table) bool) {
		if slices.ContainsFunc(found, fits) {
			found = slices.DeleteFunc(found, func(t *table) bool { return !fits(t) })
		}
	}
	prefer(func(t *table) bool { return t.name.table == n.table })
	prefer(func(t *table) bool { return t.name == n && (n.schema != "" || t.sameAs != nil) })
	var distinct []*table
	for _, t := range found {
		if !slices.Contains(distinct, t.itself()) {
			distinct = append(distinct, t.itself())
		}
	}
	return distinct
}

// match returns the tables that a collection may mean. It may be a bare name, or have a schema, or be written as in SQL.
func (all tables) match(collection string) []*table {
	found := all.find(name{table: collection})
	if parts := strings.Split(collection, "."); len(found) == 0 && len(parts) > 1 {
		found = all.find(name{parts[len(parts)-2], parts[len(parts)-1]})
	}
	if ts := tokens(lex(collection)); len(found) == 0 {
		if n, ok := ts.takeTable(); ok && len(ts) == 0 {
			found = all.find(n)
		}
	}
	return found
}

// addUnique leaves out the terms that are not understood. Rows that are equal in all terms are so in the others.
func (t *table) addUnique(u *unique) {
	ix := index{nullsEqual: u.nullsEqual}
	for _, term := range u.terms {
		if t.understands(term) {
			ix.columns = append(ix.columns, term.column)
		}
	}
	ix.id = idOf(append([]string{t.name.String(), fmt.Sprint("unique ", u.nullsEqual)}, ix.columns...)...)
	t.irregular = t.irregular || u.irregular
	if !slices.ContainsFunc(t.uniques, func(other index) bool { return other.id == ix.id }) {
		t.uniques = append(t.uniques, ix)
	}
}

func (t *table) understands(term term) bool {
	if term.column == "" && !slices.Contains(t.unclear, term.text) {
		t.unclear = append(t.unclear, term.text)
	} else if term.column != "" && !slices.Contains(t.columns, term.column) {
		t.columns = append(t.columns, term.column)
	}
	return term.column != ""
}

func (t *table) addForeignKey(key *foreignKey, parent *table) {
	// Keys that list the same columns in another order refer to the same values.
	var pairs [][2]string
	for i := range key.to {
		if from, to := t.understands(key.from[i]), parent.understands(key.to[i]); from && to {
			pairs = append(pairs, [2]string{key.from[i].column, key.to[i].column})
		}
	}
	slices.SortFunc(pairs, func(a, b [2]string) int { return cmp.Compare(a[1], b[1]) })
	var from, to []string
	for _, pair := range pairs {
		from, to = append(from, pair[0]), append(to, pair[1])
	}
	id := idOf(append([]string{parent.name.String(), "exists"}, to...)...)
	i := slices.IndexFunc(parent.referred, func(r *referred) bool { return r.id == id })
	if i < 0 {
		i, parent.referred = len(parent.referred), append(parent.referred, &referred{index: index{id: id, columns: to}, parent: parent})
	}
	r := parent.referred[i]
	r.partly = r.partly || len(pairs) < len(key.to)
	r.children = append(r.children, child{t, key})
	t.refers = append(t.refers, reference{index: index{id: id, columns: from}, to: r})
}
