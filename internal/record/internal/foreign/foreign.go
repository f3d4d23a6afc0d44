// Package foreign makes the text of peers and libraries safe to put in errors.
package foreign

import (
	"fmt"
	"strconv"
	"unicode/utf8"
)

const maxQuoteSize = 128 // before escaping

// Quote returns the start of s as a Go string literal.
func Quote(s string) string { return strconv.Quote(Shorten(s, maxQuoteSize)) }

// Shorten cuts s to size bytes, between two characters.
func Shorten(s string, size int) string {
	const ellipsis = "..."
	if len(s) <= size {
		return s
	}
	end := size - len(ellipsis)
	for end > 0 && !utf8.RuneStart(s[end]) {
		end--
	}
	return s[:end] + ellipsis
}

// Error quotes another package's error, which may repeat a peer's text.
func Error(err error) error { return quotedError{err} }

type quotedError struct{ err error }

func (e quotedError) Error() string { return Quote(e.err.Error()) }
func (e quotedError) Unwrap() error { return e.err }

// Call calls into another package that may panic on bad input. It turns a
// panic into an error, and quotes the error.
func Call[T any](call func() (T, error)) (result T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%v", p)
		}
		if err != nil {
			err = Error(err)
		}
	}()
	return call()
}
