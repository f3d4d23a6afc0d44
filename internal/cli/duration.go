package cli

import (
	"fmt"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// durationValue is a flag that takes a duration as the settings do.
type durationValue time.Duration

func (*durationValue) Type() string { return "duration" }

func (d *durationValue) String() string {
	if *d == 0 {
		return "0" // which the help does not show as a default
	}
	return time.Duration(*d).String()
}

func (d *durationValue) Set(text string) error {
	value, err := settings.ParseDuration(text)
	if err != nil {
		return fmt.Errorf("write %w", err)
	}
	*d = durationValue(value)
	return nil
}

// DurationVar takes the place of the flag set's.
func (f *socketFlags) DurationVar(d *time.Duration, name string, value time.Duration, usage string) {
	*d = value
	f.Var((*durationValue)(d), name, usage)
}

// Duration takes the place of the flag set's.
func (f *socketFlags) Duration(name string, value time.Duration, usage string) *time.Duration {
	f.DurationVar(&value, name, value, usage)
	return &value
}
