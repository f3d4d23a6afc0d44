package constraint

import (
	"reflect"
	"strings"
	"testing"

	"github.com/matryer/is"
)

func mustParse(t testing.TB, text string) Schema {
	t.Helper()
	schema, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

func TestWaysToWriteTheSame(t *testing.T) {
	const users, lines = "users: unique (email)", "lines: foreign key (order_id) references orders (id)"
	want := mustParse(t, users+"\n"+lines)
	for _, text := range []string{
		users + ";" + lines + ";",
		users + " " + lines, // as YAML folds two lines
		"\ufeff" + users + "\r\n\r\n" + lines + "\r\n",
		"# who's there\n- " + users + " -- isn't\n- " + lines,
		"USERS:\u00a0UNIQUE(email) DEFERRABLE\n`lines`: Foreign Key (order_id)\n  references \"orders\"(id) not valid",
	} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", text, got)
		}
	}
}

func TestFaultyTextNamesItsLineAndGivesAnExample(t *testing.T) {
	for line, cause := range map[string]string{
		"users unique (email)":                               "colon",
		"users: uniq (email)":                                `"unique"`,
		"users: unique email":                                "parentheses",
		"users: unique ()":                                   "parentheses",
		"users: unique (a,)":                                 "parentheses",
		"users: unique (email":                               "not closed",
		"users: unique (a b)":                                "comma",
		"users: unique (a) where (b":                         "not closed",
		"users: unique (a), unique (b)":                      `"," is not expected`,
		"a: foreign key (x) references b":                    "parentheses",
		"a: foreign key (x) b (y)":                           `"references"`,
		"a: foreign key (x, y) references b (x)":             "has 2 columns, and refers to 1",
		"a: foreign key (x) references b (x) on delete drop": "the action",
		"a: same as":                                         "table's name",
		"“users”: unique (email)":                            "table's name",
	} {
		_, err := Parse("ok: none\n\n" + line)
		for _, part := range []string{"line 3", line, cause, "users: unique (email)"} {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("%s: %v lacks %s", line, err, part)
			}
		}
	}
}

func TestWhichExpressionsAreUnderstood(t *testing.T) {
	for expression, column := range map[string]string{
		`"E""mail"`:                         `E"mail`,
		`lower`:                             "lower",
		`lower(email::text)`:                "email",
		`(md5(upper(TRIM(BOTH FROM (a)))))`: "a",
		`(a)::character varying`:            "a",
		`a::varchar(3)`:                     "",
		`a::date`:                           "",
		`a collate nocase`:                  "",
		`btrim(a, 'x')`:                     "",
		`lower(a) || b`:                     "",
		`coalesce(a, 0)`:                    "",
		`(data #>> '{a);b}'::text[])`:       "",
	} {
		is.New(t).Equal(mustParse(t, "t: unique ("+expression+")")[0].unique.terms, []term{{column, expression}})
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`a.b: unique (lower(x), y) nulls not distinct where (z > ')'); c: foreign key (x) references a.b (y) on delete set null (x)`)
	f.Add(`a: same as b; b: same as a; a: exclude using gist (x with =, y with &&); a: foreign key (x) references a (x)`)
	f.Fuzz(func(t *testing.T, text string) {
		schema, err := Parse(text)
		finder := NewFinder(schema, func(Warning) {})
		for _, st := range schema {
			if len(finder.Append(nil, &Change{Collection: st.table.table})) == 0 {
				t.Error("a change claims nothing")
			}
		}
		if err != nil && !strings.HasPrefix(err.Error(), "line ") {
			t.Error(err)
		}
	})
}
