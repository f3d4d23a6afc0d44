package tables

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

func agree(a, b Row, columns ...string) bool {
	return !slices.ContainsFunc(columns, func(column string) bool { return a[column] == nil || a[column] != b[column] })
}

// UniqueOn returns a plain unique index.
func UniqueOn(columns ...string) Unique {
	return Unique{"unique (" + strings.Join(columns, ", ") + ")", func(a, b Row) bool { return agree(a, b, columns...) }}
}

var uniques = []Unique{
	UniqueOn("code"),
	UniqueOn("x", "y"),
	{"unique (lower(code))", func(a, b Row) bool {
		return a["code"] != nil && strings.EqualFold(fmt.Sprint(a["code"]), fmt.Sprint(b["code"]))
	}},
	{"unique (x) where (y = 1)", func(a, b Row) bool { return agree(a, b, "x", "y") && a["y"] == 1 }},
	{"unique (x, ref0) nulls not distinct", func(a, b Row) bool { return a["x"] == b["x"] && a["ref0"] == b["ref0"] }},
	{"unique (y, (x % 3))", func(a, b Row) bool {
		ax, aOK := a["x"].(int)
		bx, bOK := b["x"].(int)
		return aOK && bOK && ax%3 == bx%3 && agree(a, b, "y")
	}},
	{"exclude (x with =, y with <>)", func(a, b Row) bool { return agree(a, b, "x") && a["y"] != nil && b["y"] != nil && a["y"] != b["y"] }},
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// RandomSchema returns a few tables, which may refer to each other and to themselves.
func RandomSchema(rng *rand.Rand) (s Schema) {
	for i := range 2 + rng.IntN(4) {
		s = append(s, Table{Name: fmt.Sprint("t", i)})
		for range rng.IntN(3) {
			s[i].Uniques = append(s[i].Uniques, pick(rng, uniques...))
		}
		for n := range rng.IntN(3) {
			parent := &s[pick(rng, max(i-1, 0), rng.IntN(i+1))]
			k := ForeignKey{Parent: parent.Name, To: pick(rng, []string{"id"}, []string{"id"}, []string{"code"}, []string{"y", "x"}), Default: 1}
			k.From = []string{fmt.Sprint("ref", n), fmt.Sprint("ref", n, "b")}[:len(k.To)]
			k.OnDelete = pick(rng, "no action", "cascade", "cascade", "set null", "set default")
			k.OnUpdate = pick(rng, "no action", "cascade", "set null")
			if k.To[0] != "id" {
				parent.Uniques = append(parent.Uniques, UniqueOn(k.To...))
			}
			s[i].Keys = append(s[i].Keys, k)
		}
	}
	return s
}

// History is changes that a source reports, and that one pipeline writes without a failure.
type History struct {
	Changes []Change
	// Start and Result are the states before and after them.
	Start, Result Database
}

// NewHistory returns one that starts with empty tables.
func NewHistory(s Schema) History {
	return History{Start: Database{Schema: s}, Result: Database{Schema: s}}
}

// Try adds a statement, unless the source refuses it or a direct pipeline could not copy it.
func (h *History) Try(c Change) bool {
	next, changes, err := h.Result.Write(c)
	if err != nil || c.After == nil && changes[0].Before == nil {
		return false
	}
	direct := h.Result
	for _, c := range changes {
		if direct, _, err = direct.Write(c); err != nil {
			return false
		}
	}
	if direct.Difference(next) != "" {
		return false
	}
	h.Changes, h.Result = append(h.Changes, changes...), next
	return true
}

// RandomHistory returns about n changes to tables that have rows already. Each column has about so many different values, so that few make many conflicts.
func RandomHistory(rng *rand.Rand, s Schema, n, values int) History {
	h := NewHistory(s)
	h.extend(rng, n, values)
	h.Start, h.Changes = h.Result, nil
	h.extend(rng, n, values)
	return h
}

func (h *History) extend(rng *rand.Rand, n, values int) {
	for len(h.Changes) < n {
		t, id := pick(rng, h.Result.Schema...), 1+rng.IntN(values)
		old := h.Result.Rows[t.Name][id]
		row := Row{"id": id}
		maps.Copy(row, old)
		row["n"] = len(h.Changes)
		change := func() bool { return old == nil || rng.IntN(4) == 0 }
		for _, column := range []string{"x", "y", "code"} {
			if change() {
				row[column] = randomValue(rng, column, values)
			}
		}
		for _, k := range t.Keys {
			if change() {
				parent := h.Result.Rows[k.Parent][1+rng.IntN(values)]
				for i, column := range k.From {
					row[column] = parent[k.To[i]]
				}
			}
		}
		if rng.IntN(5) == 0 {
			row = nil
		}
		h.Try(Change{Table: t.Name, ID: id, After: row})
	}
}

func randomValue(rng *rand.Rand, column string, values int) any {
	switch {
	case rng.IntN(8) == 0:
		return nil
	case column == "code":
		return fmt.Sprint(pick(rng, "c", "C"), rng.IntN(values))
	case column == "y":
		return rng.IntN(3)
	}
	return rng.IntN(values)
}
