package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint/postgres"
)

const constraintsAbout = `Prints the unique indexes and foreign keys of the Postgres database at URL, such as
postgres://user@host/database, in the form of the setting routing.constraints. It only reads
the catalog. To keep the password off the command line, put it in PGPASSWORD or ~/.pgpass.`

func printConstraints(ctx context.Context, args []string) error {
	flags := newFlags("constraints", "URL", constraintsAbout)
	if err := parseFlags(flags, args); err != nil {
		return err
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
