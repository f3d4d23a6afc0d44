package constraint

import (
	"reflect"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"
)

// Change is a record with its data decoded. A part that it lacks is nil.
type Change struct {
	Collection         string
	Operation          opencdc.Operation
	Key, Before, After opencdc.StructuredData
}

// row is the old or the new row of a change. A column that it lacks is looked for in the key.
type row struct{ fields, key opencdc.StructuredData }

func (r row) get(column string) (v any, ok bool) {
	if v, ok = lookUp(r.fields, column); !ok {
		v, ok = lookUp(r.key, column)
	}
	return v, ok
}

func lookUp(fields opencdc.StructuredData, column string) (any, bool) {
	if v, ok := fields[column]; ok {
		return v, true
	}
	for name, v := range fields {
		if strings.EqualFold(name, column) {
			return v, true
		}
	}
	return nil, false
}

// mayDiffer compares exactly, because a target that tells letter case apart sees a change in it.
func mayDiffer(a, b row, columns []string) bool {
	for _, column := range columns {
		first, inA := a.get(column)
		second, inB := b.get(column)
		if !inA || !inB || !reflect.DeepEqual(first, second) {
			return true
		}
	}
	return false
}

// hasOnlyKey reports whether Before has no value outside the key. That is how Conduit's
// Postgres source fills in the columns that it was not told: with NULL, or with "" for a UUID.
func (c *Change) hasOnlyKey() bool {
	for column, v := range c.Before {
		if _, inKey := c.Key[column]; !inKey && v != nil && v != "" {
			return false
		}
	}
	return true
}

// keepsKey reports whether Before has the key that the row has now.
func (c *Change) keepsKey() bool {
	for column, v := range c.Key {
		if old, ok := c.Before[column]; !ok || !reflect.DeepEqual(old, v) {
			return false
		}
	}
	return true
}

// rows has nil for the row that an insert or a delete does not have.
type rows struct{ before, after *row }

func (r rows) both() [2]*row { return [2]*row{r.before, r.after} }

func (r rows) mayChange(ix *index) bool {
	return r.before == nil || r.after == nil || mayDiffer(*r.before, *r.after, ix.columns)
}
