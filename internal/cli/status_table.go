package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// absent stands for a value that does not apply, or that an older release does not tell.
const absent = "-"

var (
	connectorColumns = []string{"CONNECTOR", "VERSION", "PEERS", "BACKLOG", "OLDEST", "JOURNAL", "BUSY", "BLOCKED"}
	keyColumns       = []string{"CONNECTOR", "SHARE", "COLLECTION", "HOT KEY"}
	stageColumns     = []string{"CONNECTOR", "STAGE", "PEERS", "WAITING", "IN FLIGHT", "HOLDS UP"}
	linkColumns      = []string{"CONNECTOR", "PEER", "ADDRESS", "LINK", "RATE", "IN FLIGHT", "OLDEST"}
	wideColumns      = []string{"WINDOW", "SENT", "RECEIVED", "ACKED", "REDELIVERED", "REFUSED", "FAILED", "WORKER", "CPU"}
)

// printTables prints a table each of the connectors, their stages, their hot keys and their links, unless it is empty. out must keep its errors.
func printTables(out io.Writer, statuses []observe.Status, wide bool) {
	var connectors, stages, keys, links [][]string
	for _, s := range statuses {
		connectors = append(connectors, connectorRow(&s))
		for _, stage := range s.Stages {
			stages = append(stages, stageRow(&s, stage))
		}
		for _, key := range s.HotKeys {
			keys = append(keys, []string{s.ID, percent(key.Share), key.Collection, key.Key})
		}
		for _, p := range s.Peers {
			links = append(links, linkRow(&s, &p))
		}
	}
	printTable(out, connectorColumns, connectors)
	columns := linkColumns
	if wide {
		columns = slices.Concat(linkColumns, wideColumns)
	}
	printBelow := func(columns []string, rows [][]string) {
		if len(rows) > 0 {
			fmt.Fprintln(out)
			printTable(out, columns, rows)
		}
	}
	printBelow(stageColumns, stages)
	printBelow(keyColumns, keys)
	printBelow(columns, links)
}

// printTable leaves out the cells beyond the last column.
func printTable(out io.Writer, columns []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.Join(columns, "\t"))
	for _, row := range rows {
		for i, cell := range row {
			row[i] = spcore.Printable(cmp.Or(cell, absent))
		}
		fmt.Fprintln(table, strings.Join(row[:len(columns)], "\t"))
	}
	_ = table.Flush()
}

func connectorRow(s *observe.Status) []string {
	var backlog, journal, busy string
	if s.Side != "" {
		backlog = strconv.Itoa(s.Backlog)
	}
	if s.Busy != nil {
		busy = percent(*s.Busy)
	}
	if j := s.Journal; j != nil && j.MaxBytes > 0 {
		journal = fmt.Sprintf("%d%%", 100*j.Bytes/j.MaxBytes)
		if j.Refused > 0 {
			journal += fmt.Sprintf(", %d refused", j.Refused)
		}
	}
	return []string{s.ID, s.Version, strconv.Itoa(len(s.Peers)), backlog, age(s, s.Backlog, s.OldestSeconds), journal, busy, s.Blocked}
}

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

func stageRow(s *observe.Status, stage observe.Stage) []string {
	var holdsUp string
	if stage.HoldsUp {
		holdsUp = "yes"
	}
	return []string{s.ID, stage.Name, strconv.Itoa(stage.Peers), strconv.Itoa(stage.Waiting), strconv.Itoa(stage.InFlight), holdsUp}
}

func linkRow(s *observe.Status, p *observe.PeerStatus) []string {
	var rate string
	switch {
	case s.Side == "":
	case p.Rate > 0 && p.Rate < 10:
		rate = fmt.Sprintf("%.1f/s", p.Rate)
	default:
		rate = fmt.Sprintf("%.0f/s", p.Rate)
	}
	row := []string{s.ID, cmp.Or(p.PeerName, p.Name), p.Address, p.Link, rate, strconv.Itoa(p.InFlight), age(s, p.InFlight, p.OldestSeconds), numberFrom(1, p.Window)}
	for _, count := range []uint64{p.Sent, p.Received, p.Acked, p.Redelivered, p.Refused, p.Failed} {
		row = append(row, strconv.FormatUint(count, 10))
	}
	return append(row, numberFrom(0, p.Worker), numberFrom(0, p.CPU))
}

// age is that of the oldest of so many records.
func age(s *observe.Status, records int, seconds float64) string {
	switch {
	case s.Side == "" || records == 0:
		return absent
	case seconds < 10:
		return fmt.Sprintf("%.1fs", seconds)
	}
	return time.Duration(seconds * float64(time.Second)).Round(time.Second).String()
}

// numberFrom takes a value below least to mean that there is none.
func numberFrom(least, value int) string {
	if value < least {
		return absent
	}
	return strconv.Itoa(value)
}
