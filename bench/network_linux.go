package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"time"
)

// networkSeconds is the shortest run in which TCP's slow start counts for little.
const networkSeconds = 3

// network measures acknowledged links between two hosts that are far apart.
func (b *bench) network() error {
	for _, megabits := range []int{100, 1000} {
		err := b.overPath(megabits)
		if errors.Is(err, errNoNamespaces) {
			fmt.Printf("\nNo distant link is measured: %v.\n", err)
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

var errNoNamespaces = errors.New("that needs root, /dev/net/tun, ip and tc")

func (b *bench) overPath(megabits int) error {
	p, err := newPath(b.roundTrip, megabits)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, exec.ErrNotFound) {
		return fmt.Errorf("%w (%w)", errNoNamespaces, err)
	} else if err != nil {
		return err
	}
	defer p.close()
	table(fmt.Sprintf("Acknowledged, over %d Mbit/s with a round trip of %s", megabits, b.roundTrip),
		"", "messages/s", "÷ uncompressed", "Mbit/s on the link")
	port := 5000
	measure := func(w work, contenders ...contender) ([]figures, error) {
		return inTurn(b.runs, contenders, func(c contender) (sample, error) {
			port++ // the last run's packets may still be under way
			v := venue{[2]string{fmt.Sprintf("tcp://%s:%d", farAddress, port)}, max(b.seconds, networkSeconds), p.far.start, p.near.start}
			s, err := b.runPair(w, c, v)
			if err == nil {
				s["megabits"] = 8 * float64(p.forward.carried(time.Duration(v.seconds*float64(time.Second)))) / v.seconds / 1e6
			}
			return s, err
		})
	}
	report := func(name string, r, uncompressed figures) {
		row(name, rate(r["rate"]), ratio(r["rate"], uncompressed["rate"]), r["megabits"].cell(fmt.Sprintf("%.0f", r["megabits"].median)))
	}
	for _, size := range []int{64, 1 << 10, 64 << 10} {
		w := stream("tcp", size)
		r, err := measure(w, spcore("+acked"))
		if err != nil {
			return err
		}
		report(w.String(), r[0], r[0])
	}
	codecs := []string{"off", "s2", "zstd"}
	results, err := measure(work{"sink", "changes", "tcp", 0, 1}, spcore("+acked+"+codecs[0]), spcore("+acked+"+codecs[1]), spcore("+acked+"+codecs[2]))
	for i, r := range results {
		report("JSON change records, compression "+codecs[i], r, results[0])
	}
	return err
}
