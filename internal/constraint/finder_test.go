package constraint

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const shop = `
	users: unique (id); users: unique (email)
	tags: unique (a, b) nulls not distinct
	orders: foreign key (user) references users (id) on delete cascade
	orders: foreign key (b, a) references tags (b, a) on delete no action
	lines: foreign key (order) references orders (id) on delete cascade
	notes: foreign key (a, b) references tags (a, b) on delete no action
	late: unique (a) where (a > 0) deferrable initially deferred
	lines_1: same as lines
	stays: exclude (room with =, during with &&)
	eu.items: unique (code); us.items: none; "Mixed Case": none`

// change reads "table before after", where a row is JSON without spaces or quoted keys, or "-" for none. "?" is an old row that was not sent.
func change(t *testing.T, text string) *Change {
	parts := strings.Fields(text)
	c := &Change{Collection: strings.ReplaceAll(parts[0], "~", " "), Operation: opencdc.OperationUpdate}
	for i, row := range []*opencdc.StructuredData{&c.Before, &c.After} {
		if text := parts[1+i]; text == "-" {
			c.Operation = []opencdc.Operation{opencdc.OperationCreate, opencdc.OperationDelete}[i]
		} else if text != "?" {
			is.New(t).NoErr(json.Unmarshal([]byte(`{"`+strings.NewReplacer(":", `":`, ",", `,"`).Replace(text)+"}"), row))
			c.Key = opencdc.StructuredData{"id": (*row)["id"]}
		}
	}
	return c
}

// relation says how the second change stands to the first: it is "free", "follows" or "waits".
func relation(t *testing.T, first, second string) (result string, warnings []Warning) {
	f := NewFinder(mustParse(t, shop), func(w Warning) { warnings = append(warnings, w) })
	exclusive := make(map[string]bool)
	for _, c := range f.Append(nil, change(t, first)) {
		exclusive[string(c.Key)] = exclusive[string(c.Key)] || !c.Shared
	}
	result = "free"
	for _, c := range f.Append(nil, change(t, second)) {
		switch other, ok := exclusive[string(c.Key)]; {
		case !ok || !other && c.Shared:
		case c.Waits:
			return "waits", warnings
		default:
			result = "follows"
		}
	}
	return result, warnings
}

func TestWhichChangesKeepTheirOrder(t *testing.T) {
	const (
		order     = `orders - id:1,user:1,a:null,b:null`
		move      = `orders id:1,user:1,a:null,b:null id:1,user:2,a:null,b:null`
		line      = `lines - id:1,order:1`
		deleteOne = `users id:1,email:"x" -`
	)
	for name, c := range map[string]struct{ first, second, want, warning string }{
		"a value is handed over":        {deleteOne, `users - id:2,email:"X"`, "follows", ""},
		"other values":                  {deleteOne, `users - id:2,email:"y"`, "free", ""},
		"NULLs":                         {`users - id:1,email:null`, `users - id:2,email:null`, "free", ""},
		"NULLs that are not distinct":   {`tags - id:1,a:1,b:null`, `tags - id:2,a:1,b:null`, "follows", ""},
		"a primary key is given up":     {`users id:1,email:"x" id:2,email:"x"`, `users - id:1,email:"y"`, "follows", ""},
		"a child after its parent":      {`users - id:1,email:"x"`, order, "follows", ""},
		"two children":                  {line, `lines - id:2,order:1`, "free", ""},
		"an update of a parent":         {`users id:1,email:"x" id:1,email:"y"`, order, "free", ""},
		"columns in another order":      {`tags - id:1,a:1,b:2`, `orders - id:1,user:1,a:1,b:2`, "follows", ""},
		"a key changes its letter case": {`notes - id:1,a:"k",b:2`, `tags id:1,a:"k",b:2 id:1,a:"K",b:2`, "follows", ""},
		"a partition":                   {order, `lines_1 - id:1,order:1`, "follows", ""},
		"a grandchild, then a cascade":  {line, deleteOne, "follows", ""},
		"a cascade, then a grandchild":  {deleteOne, line, "free", ""},
		"a move, then a cascade":        {move, deleteOne, "waits", ""},
		"a cascade, then a move there":  {`users id:2,email:"x" -`, move, "waits", ""},
		"a row without children moves":  {`lines id:1,order:1 id:1,order:2`, `orders id:1,user:1,a:null,b:null -`, "follows", ""},
		"no old row":                    {`users ? id:1,email:"x"`, `users - id:2,email:"y"`, "follows", "REPLICA IDENTITY FULL"},
		"an old row of NULLs":           {`users id:1,email:null -`, `users - id:2,email:"y"`, "follows", "REPLICA IDENTITY FULL"},
		"old rows stop coming":          {`users id:1,email:"x" id:1,email:"y"`, `users id:2,email:null -`, "follows", ""},
		"a deferred constraint":         {`late - id:1,a:1`, `late - id:2,a:2`, "free", "INITIALLY IMMEDIATE"},
		"no old parent":                 {`lines ? id:1,order:2`, `orders id:1,user:1,a:null,b:null -`, "follows", "REPLICA IDENTITY FULL"},
		"a column is missing":           {`users - id:1`, `users - id:2`, "follows", `"email"`},
		"one room":                      {`stays - id:1,room:1`, `stays - id:2,room:1`, "follows", "during with &&"},
		"two rooms":                     {`stays - id:1,room:1`, `stays - id:2,room:2`, "free", "during with &&"},
		"no such table":                 {`other - id:1`, `other - id:2`, "follows", "matches no table"},
		"two such tables":               {`items - id:1`, `items - id:2`, "follows", "eu.items, us.items"},
		"with a schema":                 {`us.items - id:1`, `"us".ITEMS - id:2`, "free", ""},
		"with a database":               {`public.users - id:1,email:"x"`, `shop.public.Users - id:2,EMAIL:"x"`, "follows", ""},
		"mixed case":                    {`Mixed~Case - id:1`, `"Mixed~Case" - id:2`, "free", ""},
	} {
		got, warnings := relation(t, c.first, c.second)
		if got != c.want || len(warnings) != min(len(c.warning), 1) || c.warning != "" && !strings.Contains(warnings[0].Text, c.warning) {
			t.Errorf("%s: the second %s, with the warnings %q", name, got, warnings)
		}
	}
}

func TestTheFirstChangeUnderANewSchemaFollowsAll(t *testing.T) {
	is, f := is.New(t), NewFinder(nil, func(Warning) {})
	f.SetSchema(mustParse(t, shop))
	distinct := func(claims []spcore.Claim) int {
		keys := make(map[string]bool)
		for _, c := range claims {
			keys[string(c.Key)] = true
		}
		return len(keys)
	}
	is.True(distinct(f.Append(nil, change(t, "us.items - id:1"))) > maxClaims)
	is.Equal(distinct(f.Append(nil, change(t, "us.items - id:1"))), 1)
}
