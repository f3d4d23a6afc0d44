package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// synonyms maps what other tools call a thing to our word for it.
var synonyms = map[string]string{
	"bind": "listen", "server": "listen", "connect": "dial", "client": "dial",
	"false": "off", "no": "off", "none": "off", "disabled": "off",
	"address": "urls", "addresses": "urls", "endpoint": "urls", "sockettype": "protocol", "subfilters": "topics",
}

var separators = strings.NewReplacer(".", "", "_", "", "-", "", " ", "")

// DidYouMean returns a question to append to an error if text is a near miss
// of one of words, and else nothing.
func DidYouMean(text string, words []string) string {
	fold := func(s string) string { return separators.Replace(strings.ToLower(s)) }
	const shortest = 3 // below this, everything is near
	typed, best := fold(text), ""
	near := min((len(typed)+3)/4, 3) // one slip in four letters
	least := near
	shortestFirst := func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }
	for _, word := range slices.SortedFunc(slices.Values(words), shortestFirst) {
		folded := fold(word)
		d := distance(typed, folded)
		switch short, long := min(len(typed), len(folded)), max(len(typed), len(folded)); {
		case synonyms[typed] == word:
			d = 0
		case short < shortest:
			continue
		case typed == fold(word[strings.Index(word, ".")+1:]), 3*short >= long && typed[:short] == folded[:short]:
			d = min(d, near) // left without its group, cut short, or spelled out
		}
		if d < least || d == least && best == "" {
			least, best = d, word
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// distance counts the bytes to add, drop, change or swap with their neighbour to turn a into b.
func distance(a, b string) int {
	var older, old []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = old[j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				row[j] = 1 + min(older[j-2], old[j], row[j-1])
			default:
				row[j] = 1 + min(old[j-1], old[j], row[j-1])
			}
		}
		older, old = old, row
	}
	return old[len(b)]
}
