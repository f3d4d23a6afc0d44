package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/matryer/is"
)

func TestLineReader(t *testing.T) {
	long := strings.Repeat("x", 100_000)
	for input, want := range map[string]string{
		"":                 "",
		"a\n\nb":           `"a" "" "b" `,
		"\uFEFFa\r\nb\r\n": `"a" "b" `,
		"a\rb\n":           `"a\rb" `,
		"1234\r\n12345\nz": `"1234" 5 "z" `,
		long + "\naf":      `100000 "af" `,
	} {
		var got strings.Builder
		r := newLineReader(iotest.HalfReader(strings.NewReader(input)), 4)
		for err := error(nil); !errors.Is(err, io.EOF); {
			var lines []line
			lines, err = r.batch()
			for _, l := range lines {
				if l.size > 4 {
					fmt.Fprint(&got, l.size, " ")
				} else {
					fmt.Fprintf(&got, "%q ", l.data)
				}
			}
		}
		is.New(t).Equal(got.String(), want)
	}
	_, err := newLineReader(strings.NewReader("\xff\xfea\x00\n\x00"), 4).batch()
	is.New(t).Equal(err, errUTF16)
}
