package constraint

import (
	"bytes"
	"encoding/base64"
	"math"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// maxNumberLen bounds the text that is tried as a number.
const maxNumberLen = 128

// timeLayouts are for text that appendText has folded.
var timeLayouts = []string{"2006-01-0215:04:05Z07:00", "2006-01-0215:04:05Z07", "2006-01-0215:04:05", time.DateOnly}

// appendValue appends a form of v that is the same for all values that a target may take for equal to
// it, whatever type they have in a record. It reports false for a value that has no such form, such as a list.
func appendValue(b []byte, v any) (_ []byte, ok bool) {
	switch v := v.(type) {
	case int64:
		return strconv.AppendInt(b, v, 10), true
	case float64:
		return appendFloat(b, v), true
	case string:
		return appendText(b, v), true
	case bool:
		if v {
			return append(b, '1'), true
		}
		return append(b, '0'), true
	case []byte:
		return appendText(b, base64.StdEncoding.EncodeToString(v)), true // as JSON has it
	case time.Time:
		return strconv.AppendInt(b, v.UnixMicro(), 10), true
	case *big.Rat:
		return appendRat(b, v), true
	}
	switch v := reflect.ValueOf(v); {
	case v.CanInt():
		return strconv.AppendInt(b, v.Int(), 10), true
	case v.CanUint():
		return appendRat(b, new(big.Rat).SetUint64(v.Uint())), true
	case v.CanFloat():
		return appendFloat(b, v.Float()), true
	case v.Kind() == reflect.String:
		return appendText(b, v.String()), true
	}
	return b, false
}

// appendFloat rounds a fraction to 32 bits, since the other side may have had no more.
func appendFloat(b []byte, f float64) []byte {
	switch {
	case f == math.Trunc(f) && math.Abs(f) < 1<<63:
		return strconv.AppendInt(b, int64(f), 10)
	case math.IsNaN(f):
		return append(b, "nan"...)
	case math.Abs(f) < 1<<63:
		f = float64(float32(f))
	}
	return strconv.AppendFloat(b, f, 'f', -1, 64)
}

func appendRat(b []byte, r *big.Rat) []byte {
	if r.IsInt() && r.Num().IsInt64() {
		return strconv.AppendInt(b, r.Num().Int64(), 10)
	}
	f, _ := r.Float64()
	return appendFloat(b, f)
}

// appendText leaves out letter case, accents and spaces, which some collations
// ignore. Text that spells a number or a time gets the form of that.
func appendText(b []byte, text string) []byte {
	if strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		text = norm.NFKD.String(cases.Fold().String(text))
	}
	start := len(b)
	for _, r := range text {
		if r != ' ' && (r < utf8.RuneSelf || !unicode.Is(unicode.Mn, r)) {
			b = utf8.AppendRune(b, unicode.ToLower(unicode.ToUpper(r)))
		}
	}
	folded := b[start:]
	if isDecimal(folded) {
		if r, ok := new(big.Rat).SetString(string(folded)); ok {
			return appendRat(b[:start], r)
		}
	}
	if t, ok := parseTime(folded); ok {
		return strconv.AppendInt(b[:start], t.UnixMicro(), 10)
	}
	return b
}

func isDecimal(text []byte) bool {
	return len(text) <= maxNumberLen && len(bytes.TrimLeft(text, "+-.0123456789")) == 0
}

func parseTime(folded []byte) (t time.Time, ok bool) {
	if len(folded) < len(time.DateOnly) || folded[4] != '-' || folded[7] != '-' {
		return t, false
	}
	text := strings.ToUpper(strings.Replace(string(folded), "t", "", 1))
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return t, false
}
