package report

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Printable returns s with Go escapes in place of characters that do not print
// and bytes that are not UTF-8.
func Printable(s string) string {
	var out strings.Builder
	copied := 0
	for at := 0; at < len(s); {
		r, size := utf8.DecodeRuneInString(s[at:])
		if !strconv.IsGraphic(r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(s[at : at+size])
			out.WriteString(s[copied:at])
			out.WriteString(quoted[1 : len(quoted)-1])
			copied = at + size
		}
		at += size
	}
	if copied == 0 {
		return s
	}
	out.WriteString(s[copied:])
	return out.String()
}
