package settings

import (
	"slices"
	"testing"
	"unicode/utf8"
)

func TestParseTopics(t *testing.T) {
	for list, want := range map[string][]string{
		"":                    {""},
		"a , b c,,":           {"a", "b c"},
		`a\,b,c\\,d`:          {"a,b", `c\`, "d"},
		`\x00\xFF,é\x20,t\0x`: {"\x00\xff", "é ", "t\x00x"},
		`a\`:                  nil,
		`\x4`:                 nil,
		`\xZZ`:                nil,
		`\012`:                nil,
		`C:\data`:             nil,
	} {
		if got, err := ParseTopics(list); !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%q: got %q, %v; want %q", list, got, err, want)
		}
	}
}

func FuzzEscape(f *testing.F) {
	f.Add([]byte("a\\x00\x00\xff\xc3é\x1b\u202e\ufffd"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text := Escape(data)
		if back, err := Unescape(text); err != nil || back != string(data) || !utf8.ValidString(text) {
			t.Fatalf("%q became %q, and then %q, %v", data, text, back, err)
		}
	})
}
