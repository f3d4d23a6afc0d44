package settings

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	durationPart = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)\s*(\pL+)\s*`)
	// durationUnits maps the words for a unit, in the singular, to its length.
	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "nsec": time.Nanosecond, "nanosecond": time.Nanosecond,
		"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond, "microsecond": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "milli": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour,
	}
	bareNumber = regexp.MustCompile(`^\d+(\.\d+)?$`)
)

// ParseDuration reads what [time.ParseDuration] does, and forms such as "30 s",
// "1min" and "2 hours 30 minutes". A bare number is refused: it means seconds
// to some tools, and milliseconds to NNG. The error says what is allowed.
func ParseDuration(text string) (time.Duration, error) {
	text = plainBlanks(text)
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	if bareNumber.MatchString(text) {
		return 0, fmt.Errorf("a duration with its unit, such as %[1]ss or %[1]sms", text)
	}
	if d, ok := parseSpelledDuration(text); ok {
		return d, nil
	}
	return 0, errors.New("a duration such as 500ms, 30s or 1m30s")
}

func parseSpelledDuration(text string) (time.Duration, bool) {
	var total float64
	for rest := text; rest != ""; {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil || part[2] == "M" { // minutes or months?
			return 0, false
		}
		word := strings.ToLower(part[2])
		unit := cmp.Or(durationUnits[word], durationUnits[strings.TrimSuffix(word, "s")])
		if unit == 0 {
			return 0, false
		}
		number, _ := strconv.ParseFloat(part[1], 64)
		total, rest = total+number*float64(unit), rest[len(part[0]):]
	}
	return time.Duration(math.Round(total)), text != "" && total < math.MaxInt64
}
