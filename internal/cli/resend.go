package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

func parseEntries(args []string) (entries []uint64, err error) {
	for _, arg := range args {
		entry, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return nil, usagef("%q is not the number of an entry, as --refused shows it", arg)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// resend asks for the chosen entries, or for all if none is chosen. To leave out
// an overtaken one is a fault only if it was chosen.
func resend(ctx context.Context, out output, dir string, chosen []uint64, force bool) (faults error) {
	missing, requested := slices.Clone(chosen), 0
	for refusal, err := range journal.ReadRefusals(dir) {
		if ctx.Err() != nil {
			return errInterrupted
		}
		if err == nil && len(chosen) > 0 && !slices.Contains(chosen, refusal.Seq) {
			continue
		}
		missing = slices.DeleteFunc(missing, func(entry uint64) bool { return entry == refusal.Seq })
		switch {
		case err != nil:
		case force || refusal.Standing == journal.Latest:
			if err = journal.RequestResend(dir, &refusal, force); err == nil {
				requested++
			}
		case len(chosen) > 0:
			err = errors.New(whyNotSent(&refusal))
		default:
			out.line([]byte(whyNotSent(&refusal)))
		}
		faults = errors.Join(faults, err)
	}
	for _, entry := range missing {
		faults = errors.Join(faults, fmt.Errorf("entry %d is not among the refused records; --refused lists them", entry))
	}
	out.line(fmt.Appendf(nil, "records to send again: %d; a running sender does so at once, and otherwise at its next start", requested))
	return faults
}

func whyNotSent(r *journal.Refusal) string {
	why := "a later change of its key has overtaken it, and it would undo that"
	if r.Standing == journal.Unknown {
		why = "it is not known whether a later change of its key has overtaken it, as with a record that an earlier release refused"
	}
	return fmt.Sprintf("entry %d is not sent: %s; --force sends it", r.Seq, why)
}
