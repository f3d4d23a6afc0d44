package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const journalAbout = `Verifies the journal in DIR, a connector's journal.dir, and shows what it holds.
The connector may be running. It exits 1 if the journal is damaged.

With --resend, the sender sends its refused records again: all, or those whose ENTRY numbers follow DIR.
If it is not running, it does so at its next start. To be rid of a refused record, delete its file.`

func showJournal(ctx context.Context, args []string) error {
	flags := newFlags("journal", "[OPTIONS] DIR [ENTRY...]", journalAbout)
	refused := flags.Bool("refused", false, "print each refused record as a line of JSON, with its reason and its key and payload decoded")
	payloads := flags.Bool("payloads", false, "print the payload of each refused record, one on a line")
	again := flags.Bool("resend", false, "send refused records again, except those that a later change of their key has overtaken")
	force := flags.Bool("force", false, "with --resend, send overtaken records too, which undoes those changes")
	if err := parseFlags(flags, args); err != nil {
		return err
	}
	switch {
	case flags.NArg() == 0 || flags.NArg() > 1 && !*again:
		return usagef("journal needs one directory")
	case *refused && *payloads || *again && (*refused || *payloads):
		return usagef("give only one of --refused, --payloads and --resend")
	case *force && !*again:
		return usagef("--force needs --resend")
	}
	chosen, err := parseEntries(flags.Args()[1:])
	if err != nil {
		return err
	}
	dir, out := flags.Arg(0), newOutput()
	state, err := journal.Inspect(dir)
	switch {
	case *refused || *payloads:
		// They do not depend on the rest being whole.
		err = errors.Join(err, printRefusals(ctx, out, dir, *payloads))
	case err != nil:
	case *again && !state.Sender:
		err = fmt.Errorf("%s is a source's journal; refused records lie beside the sender's", dir)
	case *again:
		err = resend(ctx, out, dir, chosen, *force)
	default:
		printJournal(out, state)
	}
	return errors.Join(err, out.Flush())
}

func printJournal(out output, state journal.State) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "id\t%x\nsegments\t%d\nbytes\t%d\nlast entry\t%d\n", state.ID, state.Segments, state.Bytes, state.Last)
	if state.Sender {
		fmt.Fprintf(table, "side\tdestination\nwaiting\t%d\nrefused\t%d\n", state.Kept+uint64(state.Requested), state.Refused)
	} else {
		fmt.Fprintf(table, "side\tsource\nkept\t%d (Conduit's position says how many of them are done)\n", state.Kept)
	}
	_ = table.Flush() // out keeps the error
}

// refusedRecord is a line of journal --refused.
type refusedRecord struct {
	Entry  uint64    `json:"entry"`
	Time   time.Time `json:"time"`
	Reason string    `json:"reason"`
	File   string    `json:"file"`
	record.Readable
	Standing  journal.Standing `json:"standing"`
	Resending bool             `json:"resending,omitempty"`
	// Record is OpenCDC JSON.
	Record json.RawMessage `json:"record"`
}

func printRefusals(ctx context.Context, out output, dir string, payloadsOnly bool) (faults error) {
	decoder := record.Decoder{Builtin: true}
	for refusal, err := range journal.ReadRefusals(dir) {
		if ctx.Err() != nil {
			return errInterrupted
		}
		var line []byte
		if err == nil {
			line, err = refusalLine(ctx, &decoder, refusal, payloadsOnly)
		}
		faults = errors.Join(faults, err)
		if err == nil {
			out.line(line)
		}
	}
	return faults
}

func refusalLine(ctx context.Context, decoder *record.Decoder, refusal journal.Refusal, payloadOnly bool) ([]byte, error) {
	entry, err := journal.ParseOutgoing(refusal.Entry)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", refusal.Path, err)
	}
	if payloadOnly {
		return entry.Data, nil
	}
	line := refusedRecord{Entry: refusal.Seq, Time: refusal.Time.UTC(), Reason: spcore.Printable(refusal.Reason), File: refusal.Path}
	line.Readable, line.Standing, line.Resending = record.ReadableOf(entry.Header, entry.Data), refusal.Standing, refusal.Requested
	if line.Record, err = json.Marshal(decoder.Decode(ctx, entry.Header, entry.Data)); err != nil {
		return nil, fmt.Errorf("%s has no form in JSON; --payloads prints its payload: %w", refusal.Path, err)
	}
	return json.Marshal(line)
}
