package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint/postgres"
)

const constraintsAbout = `Prints the unique indexes and foreign keys of the Postgres database at URL, such as
postgres://user@host/database, in the form of the setting routing.constraints. It only reads
the catalog. To keep the password off the command line, put it in PGPASSWORD or ~/.pgpass.`

func printConstraints(ctx context.Context, args []string) error {
	flags := pflag.NewFlagSet("constraints", pflag.ContinueOnError)
	flags.Usage = func() { fmt.Printf("Usage: %s constraints URL\n\n%s\n", program, constraintsAbout) }
	if err := flags.Parse(args); errors.Is(err, pflag.ErrHelp) {
		return err
	} else if err != nil {
		return usageError{err}
	}
	if flags.NArg() != 1 {
		return usagef("constraints needs one Postgres URL")
	}
	catalog, err := postgres.New(flags.Arg(0))
	if err != nil {
		return usageError{err}
	}
	defer catalog.Close()
	text, err := catalog.Read(ctx)
	switch {
	case ctx.Err() != nil:
		return errInterrupted
	case err != nil:
		return err
	case text == "":
		return errors.New("the database has no tables")
	}
	out := newOutput()
	for line := range strings.Lines(text) {
		out.line([]byte(strings.TrimSuffix(line, "\n")))
	}
	return out.Flush()
}
