package report

import "testing"

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		"":                     "",
		`plain "text" é 世界 \n`: `plain "text" é 世界 \n`,
		"a\x1b[2Jb":            `a\x1b[2Jb`,
		"line\r\nbreak\t":      `line\r\nbreak\t`,
		"\xff\xfe":             `\xff\xfe`,
		"\u009b\u202e\x7f":     `\u009b\u202e\x7f`,
	} {
		if got := Printable(in); got != want {
			t.Errorf("Printable(%q) = %q, want %q", in, got, want)
		}
	}
}
