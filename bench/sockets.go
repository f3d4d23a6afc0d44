package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
)

var (
	bare    = contender{"go", "bare"}
	nng     = contender{"nng", "tuned"}
	nanomsg = contender{"nanomsg", "tuned"}
	// These count with the best of their settings for each work.
	mangos = []contender{{"go", "mangos"}, {"go", "mangos-deep"}}
	zmq    = []contender{{"zmq", "default"}, {"zmq", "1000"}, {"zmq", "8000"}}

	streams = []work{
		stream("ipc", 64), stream("ipc", 1<<10), stream("ipc", 64<<10),
		stream("tcp", 64), stream("tcp", 1<<10), stream("tcp", 64<<10),
	}
)

func (b *bench) throughput() error {
	table("Throughput through Send and Recv, messages/s",
		"", "spcore", "libzmq", "mangos", "NNG", "nanomsg", "spcore ÷ libzmq", "RecvInto", "RecvInto ÷ libzmq", "RecvInto ÷ nanomsg", "Recv, GOGC=400")
	var groups []barGroup
	for _, w := range streams {
		r, err := b.compare(w, slices.Concat([]contender{spcore(""), nng, nanomsg, spcore("+into"), spcore("+gogc")}, mangos, zmq)...)
		if err != nil {
			return err
		}
		ours, bestMangos, bestZMQ := r[0]["rate"], best(r[5:][:len(mangos)]), best(r[5+len(mangos):])
		row(w.String(), rate(ours), rate(bestZMQ), rate(bestMangos), rate(r[1]["rate"]), rate(r[2]["rate"]), ratio(ours, bestZMQ),
			rate(r[3]["rate"]), ratio(r[3]["rate"], bestZMQ), ratio(r[3]["rate"], r[2]["rate"]), rate(r[4]["rate"]))
		groups = append(groups, barGroup{w.String(), []bar{
			{"spcore, RecvInto", r[3]["rate"].median, true}, {"spcore, Recv", ours.median, true}, {"libzmq", bestZMQ.median, false},
			{"mangos", bestMangos.median, false}, {"NNG", r[1]["rate"].median, false}, {"nanomsg", r[2]["rate"].median, false},
		}})
	}
	return b.saveChart("throughput.svg", "Messages per second between two processes", groups)
}

func (b *bench) forms() error {
	table("Other forms, messages/s",
		"", "bare socket", "owned (÷ bare)", "batch (÷ bare)", "allocations per message", "Send and Recv", "acknowledged (÷ Send)", "pinned (÷ Send)")
	for _, w := range streams {
		r, err := b.compare(w, bare, spcore("+owned"), spcore("+batch"), spcore(""), spcore("+acked"), spcore("+pinned"))
		if err != nil {
			return err
		}
		against := func(i, base int) string {
			return fmt.Sprintf("%s (%s)", rate(r[i]["rate"]), ratio(r[i]["rate"], r[base]["rate"]))
		}
		row(w.String(), rate(r[0]["rate"]), against(1, 0), against(2, 0), fmt.Sprintf("%.3f", max(r[1]["allocs"].median, r[2]["allocs"].median)),
			rate(r[3]["rate"]), against(4, 3), against(5, 3))
	}
	return nil
}

func (b *bench) latency() error {
	blocking, spinning := contender{"c", "block"}, contender{"c", "spin"}
	pair, spinningPair := contender{"c", "block+pinned+pair"}, contender{"c", "spin+pinned+pair"}
	served, servedSpinning := spcore("+pinned+serve"), spcore("+pinned+busy+serve")
	names := map[contender]string{
		blocking: "C socket, blocking", spinning: "C socket, spinning", pair: "C pair, blocking", spinningPair: "C pair, spinning",
		spcore(""): "spcore", spcore("+busy"): "spcore, BusyPoll",
		spcore("+pinned"): "spcore, pinned, Recv", served: "spcore, pinned, Serve", servedSpinning: "spcore, pinned, Serve, BusyPoll",
		zmq[0]: "libzmq", mangos[0]: "mangos", nng: "NNG", nanomsg: "nanomsg",
	}
	report := func(title, transport string, contenders ...contender) error {
		table("Round trip of 64 B, "+title+", µs", "", "mean", "p50", "p99", "p99.9", "mean ÷ first row")
		results, err := b.compare(pingPong(transport), contenders...)
		for i, r := range results {
			row(names[contenders[i]], micros(r["mean"]), micros(r["p50"]), micros(r["p99"]), micros(r["p999"]), ratio(r["mean"], results[0]["mean"]))
		}
		return err
	}
	if err := report("ipc", "ipc", blocking, spcore(""), pair, served, spcore("+pinned"), zmq[0], mangos[0], nng, nanomsg); err != nil {
		return err
	}
	if err := report("tcp", "tcp", blocking, spcore(""), pair, served, zmq[0]); err != nil {
		return err
	}
	if err := report("ipc, spinning", "ipc", spinning, spinningPair, spcore("+busy"), servedSpinning); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(b.ctx)
	defer stop()
	busy := exec.CommandContext(ctx, filepath.Join(b.dir, "go"), "bare", "hog", "", "", "0", "0")
	if err := busy.Start(); err != nil {
		return err
	}
	defer func() { stop(); _ = busy.Wait() }()
	return report("ipc, beside a busy process", "ipc", blocking, spcore(""), served, spcore("+busy"))
}

func (b *bench) fanout() error {
	table("Fan-out of 64 B messages, ipc", "links", "messages/s", "ns per message", "÷ 10 links")
	links := []string{"10", "100", "1000"}
	results, err := b.compare(stream("ipc", 64), spcore("+"+links[0]), spcore("+"+links[1]), spcore("+"+links[2]))
	for i, r := range results {
		row(links[i], rate(r["rate"]), fmt.Sprintf("%.0f", 1e9/r["rate"].median), ratio(results[0]["rate"], r["rate"]))
	}
	return err
}

func (b *bench) idle() error {
	table("Idle, connected and waiting in Recv", "", "share of one CPU")
	contenders := []contender{spcore(""), spcore("+acked"), spcore("+busy"), spcore("+pinned+busy")}
	results, err := b.compare(work{"idle", "echo", "ipc", 64, 1}, contenders...)
	for i, r := range results {
		row(contenders[i].variant, r["cpu"].cell(fmt.Sprintf("%.3f%%", 100*r["cpu"].median)))
	}
	return err
}
