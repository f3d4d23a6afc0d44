package settings

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/conduitio/conduit-commons/config"
)

var (
	groupedDigits = regexp.MustCompile(`^\d{1,3}([,_ ]\d{3})+$`)
	notDigit      = regexp.MustCompile(`\D`)
	truthWords    = map[string]string{"yes": "true", "on": "true", "true": "true", "no": "false", "off": "false", "false": "false"}
)

// Normalize rewrites, in place, the durations, numbers and truth values whose
// meaning is plain and which the SDK would refuse. For the rest of those, and
// for near misses of a setting's name, it has better errors than the SDK.
func Normalize(cfg config.Config, params config.Parameters) error {
	var c Checker
	for _, key := range slices.Sorted(maps.Keys(cfg)) {
		name, value := strings.TrimSpace(key), strings.TrimSpace(cfg[key])
		param, known := params[name]
		if !known {
			if hint := DidYouMean(name, slices.Collect(maps.Keys(params))); hint != "" {
				c.Add(strconv.Quote(name), fmt.Errorf("%w%s", config.ErrUnrecognizedParameter, hint))
			}
			continue
		}
		if value == "" {
			continue
		}
		if normal, err := normalValue(value, param.Type); err != nil {
			c.Fail(name, value, err.Error())
		} else if normal != value {
			cfg[key] = normal
		}
	}
	return c.Err()
}

// normalValue returns value as the SDK reads it. Its error says what is allowed.
func normalValue(value string, kind config.ParameterType) (string, error) {
	switch kind {
	case config.ParameterTypeDuration:
		d, err := ParseDuration(value)
		return d.String(), err
	case config.ParameterTypeInt:
		if groupedDigits.MatchString(plainBlanks(value)) {
			value = notDigit.ReplaceAllString(value, "")
		}
		if _, err := strconv.Atoi(value); err != nil {
			return "", errors.New("a whole number, such as 1000")
		}
	case config.ParameterTypeBool:
		if word, ok := truthWords[strings.ToLower(value)]; ok {
			return word, nil
		}
		if _, err := strconv.ParseBool(value); err != nil {
			return "", errors.New("true, false")
		}
	default:
	}
	return value, nil
}
