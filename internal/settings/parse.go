package settings

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const sizeExamples = "65536, 64KiB or 4MB"

var (
	sizePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]*)$`)
	sizeUnits   = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40, "byte": 1, "bytes": 1,
	}
)

// ParseSize reads a number of bytes such as 65536, 64KiB or 4MB. A comma or a
// bare K or M could mean two things, and is refused.
func ParseSize(text string) (int, error) {
	if match := sizePattern.FindStringSubmatch(strings.ToLower(plainBlanks(text))); match != nil {
		number, _ := strconv.ParseFloat(match[1], 64)
		unit, known := sizeUnits[match[2]]
		if size := math.Round(number * unit); known && size < math.MaxInt && (unit > 1 || size == number) {
			return int(size), nil
		}
	}
	return 0, fmt.Errorf("%q is not a size such as %s", text, sizeExamples)
}

// plainBlanks trims text and makes each gap one space. What is copied from a page
// has no-break spaces before units and between groups of digits.
func plainBlanks(text string) string { return strings.Join(strings.Fields(text), " ") }

// SplitList returns the entries of a comma-separated list, without blanks.
func SplitList(text string) []string {
	var entries []string
	for entry := range strings.SplitSeq(text, ",") {
		entry = strings.TrimSpace(entry)
		if entry != "" {
			entries = append(entries, entry)
		}
	}
	return entries
}

// SplitLines is [SplitList] for a list that may also have an entry on each line,
// or be written as in YAML or JSON, with dashes, brackets and quotes.
func SplitLines(text string) []string {
	entries := SplitList(strings.ReplaceAll(unwrap(text, "[]"), "\n", ","))
	for i, entry := range entries {
		entries[i] = unwrap(unwrap(strings.TrimPrefix(entry, "- "), `""`), "''")
	}
	return entries
}

// SplitWords is [SplitLines] for entries that hold no blanks, so that those separate too.
func SplitWords(text string) []string { return strings.Fields(strings.Join(SplitLines(text), " ")) }

// unwrap returns what is between the two characters of pair, if they enclose text.
func unwrap(text, pair string) string {
	text = strings.TrimSpace(text)
	if len(text) >= len(pair) && text[0] == pair[0] && text[len(text)-1] == pair[1] {
		return text[1 : len(text)-1]
	}
	return text
}

// maxCPU is the highest number in a Linux CPU set.
const maxCPU = 1023

// parseCPUs reads "auto" or a list such as "0,2-3". Its error says what is allowed.
func parseCPUs(text string) ([]int, error) {
	allowed, err := spcore.AllowedCPUs()
	canPin := err == nil
	switch strings.ToLower(text) {
	case "none":
		return nil, nil
	case "auto":
		if !canPin {
			return []int{0}, nil // spcore warns that it cannot pin
		}
		// The default of GOMAXPROCS follows a container's CPU quota.
		return allowed[:min(len(allowed), runtime.GOMAXPROCS(0))], nil
	}
	var cpus []int
	for _, entry := range SplitLines(text) {
		from, to, isRange := strings.Cut(entry, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(strings.TrimSpace(from))
		last, lastErr := strconv.Atoi(strings.TrimSpace(to))
		if firstErr != nil || lastErr != nil || first > last {
			return nil, errors.New("auto, or CPU numbers and ranges such as 0,2-3" + DidYouMean(text, []string{"auto", "none"}))
		}
		for cpu := first; cpu <= last; cpu++ {
			if canPin && !slices.Contains(allowed, cpu) || cpu > maxCPU {
				return nil, fmt.Errorf("auto, or the CPUs that this process may use, which are %v", allowed)
			}
			if !slices.Contains(cpus, cpu) {
				cpus = append(cpus, cpu)
			}
		}
	}
	return cpus, nil
}
