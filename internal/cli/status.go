package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const statusAbout = `Shows the links of the connectors whose status.url is among the URLs.
It exits 1 if one of them does not answer.`

func status(ctx context.Context, args []string) error {
	flags := newSurveyFlags("status", statusAbout)
	asJSON := flags.Bool("json", false, "print one JSON object for each connector")
	watch := flags.Bool("watch", false, "ask again and again, until Ctrl-C")
	interval := flags.Duration("interval", time.Second, "the pause between rounds of --watch")
	socket, err := flags.connect(ctx, args)
	if err != nil {
		return err
	}
	defer socket.Close()
	out := newOutput()
	for {
		statuses, err := askStatus(ctx, socket)
		if *watch && errors.Is(err, errInterrupted) {
			return nil
		} else if err != nil {
			return err
		}
		if *asJSON {
			printJSON(out, statuses)
		} else {
			if *watch && out.terminal {
				fmt.Fprint(out, "\x1b[H\x1b[2J")
			}
			printTable(out, statuses)
		}
		if err := out.Flush(); err != nil {
			return err
		}
		if len(statuses) < flags.minPeers {
			err = fmt.Errorf("%d of %d connectors answered; check that they run, and their status.url", len(statuses), flags.minPeers)
		}
		if !*watch {
			return err
		} else if err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
		select {
		case <-time.After(*interval):
		case <-ctx.Done():
			return nil
		}
	}
}

func askStatus(ctx context.Context, socket *spcore.SurveyorSocket) (statuses []observe.Status, err error) {
	awaited := socket.Peers()
	if awaited == 0 {
		return nil, nil
	}
	err = ask(ctx, socket, []byte("status"), func(reply *spcore.Message) bool {
		var s observe.Status
		if err := json.Unmarshal(reply.Data, &s); err != nil || s.Version == "" {
			fmt.Fprintf(os.Stderr, "%s: the reply from %s is not a connector's status\n", program, spcore.Printable(reply.Peer().Address))
		} else {
			statuses = append(statuses, s)
		}
		awaited--
		return awaited > 0
	})
	slices.SortFunc(statuses, func(a, b observe.Status) int { return cmp.Compare(a.ID, b.ID) })
	return statuses, err
}

func printJSON(out output, statuses []observe.Status) {
	for _, s := range statuses {
		text, _ := json.Marshal(s) // strings and numbers always marshal
		out.line(text)
	}
}

func printTable(out output, statuses []observe.Status) {
	if len(statuses) == 0 {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CONNECTOR\tVERSION\tPEER\tLINK\tWORKER\tCPU\tWINDOW\tIN FLIGHT\tSENT\tRECEIVED\tACKED\tREDELIVERED\tREFUSED")
	for _, s := range statuses {
		connector := spcore.Printable(s.ID) + "\t" + spcore.Printable(s.Version)
		if len(s.Peers) == 0 {
			fmt.Fprintf(table, "%s\t(no peers)\t\t\t\t\t\t\t\t\t\t\n", connector)
		}
		for _, p := range s.Peers {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\t%d\n",
				connector, spcore.Printable(p.Address), spcore.Printable(p.Link),
				numberFrom(0, p.Worker), numberFrom(0, p.CPU), numberFrom(1, p.Window),
				p.InFlight, p.Sent, p.Received, p.Acked, p.Redelivered, p.Refused)
		}
	}
	_ = table.Flush() // out keeps the error
}

// numberFrom shows a dash for a value below least, which means that there is none.
func numberFrom(least, value int) string {
	if value < least {
		return "-"
	}
	return strconv.Itoa(value)
}
