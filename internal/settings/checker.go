// Package settings holds the settings that the source and the destination
// share, and the means to check settings with errors that users can act on.
package settings

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/rs/zerolog"
)

type givenKey struct{}

// WithGiven notes the settings as the user wrote them, before the SDK trims them: see [Checker.Verbatim].
func WithGiven(ctx context.Context, config map[string]string) context.Context {
	given := make(map[string]string, len(config))
	for name, value := range config {
		given[strings.TrimSpace(name)] = value
	}
	return context.WithValue(ctx, givenKey{}, given)
}

// Checker collects all that is wrong with a configuration.
type Checker struct {
	defaultName string
	given       map[string]string
	log         *zerolog.Logger
	errs        []error
}

// NewChecker returns a checker for the configuration that is being validated under ctx.
func NewChecker(ctx context.Context) *Checker {
	given, _ := ctx.Value(givenKey{}).(map[string]string)
	host, _ := os.Hostname()
	name := host + "/" + sdk.ConnectorIDFromContext(ctx)
	return &Checker{given: given, log: zerolog.Ctx(ctx), defaultName: name[max(len(name)-maxName, 0):]}
}

// maxName is the longest name that a link carries.
const maxName = 255

// Verbatim returns a setting's value with the blanks around it, which the SDK
// trims. A builtin connector never sees them.
func (c *Checker) Verbatim(name, value string) string { return cmp.Or(c.given[name], value) }

// Given reports whether the user has written a setting, even as empty. A builtin connector cannot tell.
func (c *Checker) Given(name string) bool {
	_, ok := c.given[name]
	return ok
}

// Warn logs what is allowed and probably not meant.
func (c *Checker) Warn(text string) { c.log.Warn().Msg(text) }

// Err returns all faults, or nil.
func (c *Checker) Err() error { return errors.Join(c.errs...) }

// Add notes a fault, if err is one, of the named settings.
func (c *Checker) Add(names string, err error) {
	if err != nil {
		c.errs = append(c.errs, fmt.Errorf("%s: %w", names, err))
	}
}

// Fail notes that a setting's value is not allowed.
func (c *Checker) Fail(name, value, allowed string) {
	c.errs = append(c.errs, fmt.Errorf("%s is %q; allowed: %s", name, value, allowed))
}

// Word returns the one of words that value is, in any letter case.
func (c *Checker) Word(name, value string, words ...string) string {
	i := slices.IndexFunc(words, func(word string) bool { return strings.EqualFold(word, value) })
	if i < 0 {
		c.Fail(name, value, strings.Join(words, ", ")+DidYouMean(value, words))
	}
	return words[max(i, 0)]
}

// Number checks that value is from least to most.
func (c *Checker) Number(name string, value, least, most int) {
	if value < least || value > most {
		c.Fail(name, fmt.Sprint(value), fmt.Sprintf("%d to %d", least, most))
	}
}

// Duration checks that value is at least least.
func (c *Checker) Duration(name string, value, least time.Duration) {
	if value < least {
		c.Fail(name, value.String(), fmt.Sprintf("a duration of %s or more, such as 500ms", least))
	}
}

// Size returns the number of bytes in value, which must be from least to most.
func (c *Checker) Size(name, value, least, most string) int {
	size, err := ParseSize(value)
	low, _ := ParseSize(least)
	high, _ := ParseSize(most)
	if err != nil || size < low || size > high {
		c.Fail(name, value, fmt.Sprintf("a size from %s to %s, such as %s", least, most, sizeExamples))
		return low
	}
	return size
}

// OnlyWith refuses a setting that was changed where it has no effect. Its
// default is always accepted, because forms and generated files send every setting.
func OnlyWith[T comparable](c *Checker, applies bool, condition, name string, value, byDefault T) {
	if !applies && value != byDefault {
		c.errs = append(c.errs, fmt.Errorf("%s is %q, but it applies only with %s; remove it", name, fmt.Sprint(value), condition))
	}
}
