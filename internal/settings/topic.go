package settings

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxTopic is the length of the longest topic that a source cuts off a message.
const MaxTopic = 1024

// DollarHint explains a topic that has lost a part on its way from the pipeline's file.
const DollarHint = `Conduit replaces $NAME in a pipeline's file, so write a dollar sign as \x24`

const escapeHelp = `write a byte as \xNN, and use \0, \t, \n, \r, \, or \\ for those`

var (
	escapes        = map[byte]byte{'0': 0, 't': '\t', 'n': '\n', 'r': '\r', ',': ',', '\\': '\\'}
	delimiterWords = map[string]string{"space": " ", "tab": "\t", "newline": "\n", "nul": "\x00", "null": "\x00"}
)

// Unescape returns the bytes that text stands for, in which a backslash begins an escape.
func Unescape(text string) (string, error) {
	var out []byte
	for {
		before, rest, found := strings.Cut(text, `\`)
		out = append(out, before...)
		if !found {
			return string(out), nil
		}
		if len(rest) >= 3 && rest[0] == 'x' {
			if b, err := strconv.ParseUint(rest[1:3], 16, 8); err == nil {
				out, text = append(out, byte(b)), rest[3:]
				continue
			}
		} else if rest != "" {
			// In C, \012 is one byte. Reading it as three would match nothing, silently.
			octal := rest[0] == '0' && len(rest) > 1 && '0' <= rest[1] && rest[1] <= '7'
			if b, known := escapes[rest[0]]; known && !octal {
				out, text = append(out, b), rest[1:]
				continue
			}
		}
		return "", fmt.Errorf(`\%.3s is no escape; %s`, rest, escapeHelp)
	}
}

// Escape returns any bytes as printable text, which [Unescape] turns back.
func Escape(data []byte) string {
	var out []byte
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		switch {
		case r == '\\':
			out = append(out, `\\`...)
		case unicode.IsPrint(r) && (r != utf8.RuneError || size > 1):
			out = append(out, data[:size]...)
		default:
			out, size = fmt.Appendf(out, `\x%02x`, data[0]), 1
		}
		data = data[size:]
	}
	return string(out)
}

// ParseTopics returns the prefixes in a comma-separated list. With none in it,
// that is the empty prefix, which matches everything.
func ParseTopics(list string) (prefixes []string, err error) {
	for _, entry := range SplitList(strings.NewReplacer(`\\`, `\\`, `\,`, `\x2c`).Replace(list)) {
		prefix, err := Unescape(entry)
		if err != nil {
			return nil, err
		}
		prefixes = append(prefixes, prefix)
	}
	if len(prefixes) == 0 {
		return []string{""}, nil
	}
	return prefixes, nil
}

// Delimiter returns the bytes of the setting topic.delimiter.
func (c *Checker) Delimiter(value string) string {
	const name = "topic.delimiter"
	if value == "" {
		return c.Verbatim(name, value) // a space, say
	}
	if word, ok := delimiterWords[strings.ToLower(value)]; ok {
		return word
	}
	delimiter, err := Unescape(strings.TrimRight(c.Verbatim(name, value), "\r\n"))
	c.Add(name, err)
	return delimiter
}
