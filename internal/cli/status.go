package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const statusAbout = `Shows the connectors whose status.url is among the URLs: their backlog, what
blocks them, and how fast each peer confirms.
It exits 1 if one of them does not answer.`

func status(ctx context.Context, args []string) error {
	flags := newSurveyFlags("status", statusAbout)
	asJSON := flags.Bool("json", false, "print one JSON object for each connector")
	wide := flags.Bool("wide", false, "add each link's window, counts and pinned poller")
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
			printTables(out, statuses, *wide)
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
