package record

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
)

const (
	maxCauseSize = 256 // one cause in MetadataError
	maxQuoteSize = 128 // foreign text within a cause, before escaping
)

// addCause appends err to [MetadataError], after what is already there.
func addCause(md opencdc.Metadata, err error) {
	cause := shorten(validText(err.Error()), maxCauseSize)
	if earlier := md[MetadataError]; earlier != "" {
		cause = earlier + "; " + cause
	}
	md[MetadataError] = cause
}

// quote makes foreign text safe to put in an error.
func quote(s string) string {
	return strconv.Quote(shorten(s, maxQuoteSize))
}

func shorten(s string, size int) string {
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

func validText(s string) string {
	return strings.ToValidUTF8(s, string(utf8.RuneError))
}

// quotedError quotes another package's error, which may repeat foreign text.
type quotedError struct{ err error }

func (e quotedError) Error() string { return quote(e.err.Error()) }
func (e quotedError) Unwrap() error { return e.err }

// guard calls into another package that may panic on bad input. It turns a
// panic into an error, and quotes the error.
func guard[T any](call func() (T, error)) (result T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%v", p)
		}
		if err != nil {
			err = quotedError{err}
		}
	}()
	return call()
}
