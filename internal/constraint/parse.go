package constraint

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const examples = `write one on a line, such as "users: unique (email)" or "lines: foreign key (order_id) references orders (id)"`

// Parse reads constraints, each on a line or between semicolons:
//
//	users: unique (lower(email)) where (active)
//	lines: foreign key (order_id) references orders (id) on delete cascade
//	stays: exclude (room with =, during with &&)
//	stays_2026: same as stays
//	notes: none
//
// Its error has the faulty line and an example.
func Parse(text string) (schema Schema, err error) {
	p := parser{text: text, tokens: lex(text)}
	for len(p.tokens) > 0 {
		if p.take(";") {
			continue
		}
		start := p.tokens[0].start
		p.deferred = false
		st, err := p.statement()
		st.deferred = p.deferred
		if err != nil {
			before := text[:start]
			line, _, _ := strings.Cut(text[strings.LastIndexByte(before, '\n')+1:], "\n")
			return nil, fmt.Errorf("line %d, %q: %w; %s", 1+strings.Count(before, "\n"), strings.TrimSpace(line), err, examples)
		}
		schema = append(schema, st)
	}
	return schema, nil
}

type parser struct {
	tokens
	text string
	// deferred is about the present statement.
	deferred bool
}

func (p *parser) statement() (st statement, err error) {
	p.take("-") // as in a list in YAML
	var ok bool
	if st.table, ok = p.takeTable(); !ok || !p.take(":") {
		return st, errors.New("it does not begin with a table's name and a colon")
	}
	switch {
	case p.take("unique", "primary key"):
		st.unique, err = p.unique()
	case p.take("exclude"):
		st.unique, err = p.exclusion()
	case p.take("foreign key"):
		st.key, err = p.foreignKey()
	case p.take("same as"):
		st.sameAs = new(name)
		if *st.sameAs, ok = p.takeTable(); !ok {
			err = errors.New(`a table's name must follow "same as"`)
		}
	case !p.take("none"):
		err = errors.New(`"unique", "foreign key", "exclude", "same as" or "none" must follow the colon`)
	}
	if err == nil && !p.atEnd() {
		err = fmt.Errorf("%q is not expected here", p.tokens[0].text)
	}
	return st, err
}

// atEnd reports whether a statement ends here. The next may follow on the same line, since YAML often joins lines.
func (p *parser) atEnd() bool {
	if len(p.tokens) == 0 || p.tokens[0].text == ";" {
		return true
	}
	first, rest := p.tokens[0].start, p.tokens
	before := strings.TrimRight(p.text[:first], " \t")
	_, named := rest.takeTable()
	return strings.HasSuffix(before, "\n") || named && rest.take(":")
}

// skipOptions passes over what a definition that is copied from SQL may have, and that changes no claim.
func (p *parser) skipOptions() bool {
	if p.take("initially deferred") {
		p.deferred = true
		return true
	}
	return p.take("deferrable", "not deferrable", "initially immediate", "not valid", "match simple", "match full", "nulls distinct")
}

func (p *parser) unique() (u *unique, err error) {
	p.skipOptions()
	u = &unique{nullsEqual: p.take("nulls not distinct")}
	if u.terms, err = p.terms(); err != nil {
		return nil, err
	}
	u.nullsEqual = p.take("nulls not distinct") || u.nullsEqual
	return u, p.endIndex(u)
}

func (p *parser) exclusion() (*unique, error) {
	if p.take("using") {
		p.takeName()
	}
	items, ok := p.takeList()
	if !ok {
		return nil, errNoColumns
	}
	u := new(unique)
	for _, item := range items {
		t := term{text: p.source(item)}
		if last := len(item) - 2; last > 0 {
			if operator := item[last:]; operator.take("with =") {
				t.column = columnOf(item[:last])
			}
		}
		u.terms = append(u.terms, t)
	}
	return u, p.endIndex(u)
}

// endIndex reads what may follow an index's terms. A partial index claims as if it covered every row.
func (p *parser) endIndex(u *unique) error {
	u.irregular = u.nullsEqual || slices.ContainsFunc(u.terms, func(t term) bool { return t.column == "" })
	if p.take("where") {
		u.irregular = true
		for depth := 0; depth > 0 || !p.skipOptions() && !p.atEnd(); p.tokens = p.tokens[1:] {
			if len(p.tokens) == 0 {
				return errors.New("a parenthesis is not closed")
			}
			depth += p.tokens[0].nesting()
		}
	}
	for p.skipOptions() {
		continue
	}
	return nil
}

func (p *parser) foreignKey() (k *foreignKey, err error) {
	k = new(foreignKey)
	if k.from, err = p.terms(); err != nil {
		return nil, err
	}
	ok := p.take("references")
	if ok {
		k.parent, ok = p.takeTable()
	}
	if !ok {
		return nil, errors.New(`"references" and the parent's table must follow the columns`)
	}
	if k.to, err = p.terms(); err != nil {
		return nil, err
	}
	if len(k.from) != len(k.to) {
		return nil, fmt.Errorf("the key has %d columns, and refers to %d", len(k.from), len(k.to))
	}
	for err == nil {
		switch {
		case p.take("on delete"):
			k.onDelete, err = p.action()
		case p.take("on update"):
			k.onUpdate, err = p.action()
		case !p.skipOptions():
			return k, nil
		}
	}
	return nil, err
}

func (p *parser) action() (a action, err error) {
	switch {
	case p.take("no action", "restrict"):
		return refuse, nil
	case p.take("cascade"):
		return cascade, nil
	case p.take("set null"):
		a = setNull
	case p.take("set default"):
		a = setDefault
	default:
		return a, errors.New(`the action must be "no action", "restrict", "cascade", "set null" or "set default"`)
	}
	p.takeList() // the columns that it sets
	return a, nil
}

var errNoColumns = errors.New("a list of columns in parentheses is missing, or is not closed")

func (p *parser) terms() (terms []term, err error) {
	items, ok := p.takeList()
	if !ok {
		return nil, errNoColumns
	}
	for _, item := range items {
		if len(item) == 2 && item[0].isName && item[1].isName {
			return nil, fmt.Errorf("a comma is missing in %q", p.source(item))
		}
		terms = append(terms, term{column: columnOf(item), text: p.source(item)})
	}
	return terms, nil
}

func (p *parser) source(ts tokens) string { return p.text[ts[0].start:ts[len(ts)-1].end] }

// columnOf returns the column of an expression whose results are equal only for values that [appendValue] takes for equal, or else "".
func columnOf(ts tokens) (column string) {
	call := ts
	call.take("lower", "upper", "md5", "btrim", "ltrim", "rtrim", "trim")
	if arguments, ok := call.takeList(); ok && len(arguments) == 1 {
		arguments[0].take("both from", "leading from", "trailing from")
		column, ts = columnOf(arguments[0]), call
	} else {
		column, _ = ts.takeName()
	}
	for ts.take(":: text", ":: citext", ":: bpchar", ":: varchar", ":: character varying") {
		continue
	}
	if len(ts) > 0 {
		return ""
	}
	return column
}
