package constraint

import (
	"regexp"
	"strings"
)

type token struct {
	text string
	// start and end are its place in the whole text.
	start, end int
	isName     bool
}

var (
	wordPattern  = `[\pL_][\pL\pM\pN_$]*`
	namePattern  = regexp.MustCompile(`^(?:"(?:[^"]|"")+"|` + "`[^`]+`|" + wordPattern + `)`)
	otherPattern = regexp.MustCompile(`^(?s:'(?:[^']|'')*'|::|\pN+|.)`)
	blankPattern = regexp.MustCompile(`^[\s\pZ\x{FEFF}]+`)
)

// lex splits text into SQL's tokens, and leaves out comments. Within parentheses, # is an operator.
func lex(text string) (tokens []token) {
	for at, depth := 0, 0; at < len(text); {
		rest := text[at:]
		if blank := blankPattern.FindString(rest); blank != "" {
			at += len(blank)
			continue
		}
		if strings.HasPrefix(rest, "--") || rest[0] == '#' && depth <= 0 {
			comment, _, _ := strings.Cut(rest, "\n")
			at += len(comment)
			continue
		}
		t := token{text: namePattern.FindString(rest), start: at}
		if t.isName = t.text != ""; !t.isName {
			t.text = otherPattern.FindString(rest)
		}
		at += len(t.text)
		t.end, depth = at, depth+t.nesting()
		tokens = append(tokens, t)
	}
	return tokens
}

// nesting is 1 for an opening parenthesis, and -1 for a closing one.
func (t token) nesting() int {
	switch t.text {
	case "(":
		return 1
	case ")":
		return -1
	}
	return 0
}

// name returns what the token names. As in Postgres, a name that is not quoted is in lower case.
func (t token) name() string {
	switch t.text[0] {
	case '"':
		return strings.ReplaceAll(t.text[1:len(t.text)-1], `""`, `"`)
	case '`':
		return t.text[1 : len(t.text)-1]
	}
	return strings.ToLower(t.text)
}

// tokens is what is left to read.
type tokens []token

// take reads the words of the first of these phrases that comes next, and reports whether one did.
func (ts *tokens) take(phrases ...string) bool {
next:
	for _, phrase := range phrases {
		rest := *ts
		for word := range strings.FieldsSeq(phrase) {
			if len(rest) == 0 || !strings.EqualFold(rest[0].text, word) {
				continue next
			}
			rest = rest[1:]
		}
		*ts = rest
		return true
	}
	return false
}

func (ts *tokens) takeName() (string, bool) {
	if len(*ts) == 0 || !(*ts)[0].isName {
		return "", false
	}
	t := (*ts)[0]
	*ts = (*ts)[1:]
	return t.name(), true
}

// takeTable reads a table's name, and drops that of a database before the schema's.
func (ts *tokens) takeTable() (n name, ok bool) {
	for n.table, ok = ts.takeName(); ok && ts.take("."); n.table, ok = ts.takeName() {
		n.schema = n.table
	}
	return n, ok
}

// takeList reads a list in parentheses, none of whose items is empty.
func (ts *tokens) takeList() (items []tokens, ok bool) {
	if len(*ts) == 0 || (*ts)[0].text != "(" {
		return nil, false
	}
	start, depth := 1, 0
	for i, t := range *ts {
		depth += t.nesting()
		if depth > 1 || depth == 1 && t.text != "," {
			continue
		}
		if i == start {
			break
		}
		items, start = append(items, (*ts)[start:i]), i+1
		if depth == 0 {
			*ts = (*ts)[start:]
			return items, true
		}
	}
	return nil, false
}
