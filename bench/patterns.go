package main

import (
	"fmt"
	"slices"
)

// rates prints a row with the rates of ours and of the stock libraries, each at
// its best setting, and then the first of ours over the best of them.
func (b *bench) rates(label string, w work, ours ...contender) error {
	stock := [][]contender{zmq, mangos, {nng}, {nanomsg}}
	results, err := b.compare(w, slices.Concat(ours, slices.Concat(stock...))...)
	if err != nil {
		return err
	}
	cells, rest := []string{label}, results[len(ours):]
	for _, r := range results[:len(ours)] {
		cells = append(cells, rate(r["rate"]))
	}
	lead := ratio(results[0]["rate"], best(rest))
	for _, variants := range stock {
		cells, rest = append(cells, rate(best(rest[:len(variants)]))), rest[len(variants):]
	}
	row(append(cells, lead)...)
	return nil
}

// pubSub counts what arrives, since publishers drop what does not.
func (b *bench) pubSub() error {
	table("PUB, messages/s that reach each subscriber", "", "spcore", "spcore, Wait", "libzmq", "mangos", "NNG", "nanomsg", "spcore ÷ best other")
	for _, subscribers := range []int{1, 10} {
		for _, w := range []work{stream("ipc", 64), stream("tcp", 64), stream("tcp", 1<<10)} {
			w.measured, w.partner, w.measurers = "subscriber", "publisher", subscribers
			if err := b.rates(fmt.Sprintf("%s to %d", w, subscribers), w, spcore(""), spcore("+wait")); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *bench) reqRep() error {
	transports := []string{"ipc", "tcp"}
	table("REQ/REP, mean round trip of 64 B, µs", "", "spcore", "libzmq", "mangos", "NNG", "nanomsg")
	for _, transport := range transports {
		results, err := b.compare(work{"client", "server", transport, 64, 1}, spcore(""), zmq[0], mangos[0], nng, nanomsg)
		if err != nil {
			return err
		}
		cells := []string{transport}
		for _, r := range results {
			cells = append(cells, micros(r["mean"]))
		}
		row(cells...)
	}
	table("REQ/REP with 64 requests open, requests/s", "", "spcore", "libzmq", "mangos", "NNG", "nanomsg", "spcore ÷ best other")
	for _, transport := range transports {
		w := work{"pipeline", "server", transport, 64, 1}
		if err := b.rates(w.String(), w, spcore("")); err != nil {
			return err
		}
	}
	return nil
}
