package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// startBroker runs bench/broker until stop. It is a program of its own so that
// no other contender carries a NATS server.
func (b *bench) startBroker(hostPort, storage string) (stop func(), err error) {
	program := filepath.Join(b.dir, "broker")
	if _, err := os.Stat(program); err != nil {
		if err := b.build(program, "./bench/broker"); err != nil {
			return nil, err
		}
	}
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(b.ctx)
	cmd := exec.CommandContext(ctx, program, hostPort, storage, dir)
	cmd.Stderr = os.Stderr
	stop = func() { cancel(); _ = cmd.Wait(); _ = os.RemoveAll(dir) }
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		_, err = bufio.NewReader(output).ReadString('\n')
	}
	if err != nil {
		stop()
		return nil, fmt.Errorf("start the broker: %w", err)
	}
	return stop, nil
}

// jetStream compares an acknowledged link with a broker that takes and gives acks.
func (b *bench) jetStream() error {
	table("Acknowledged, messages/s", "",
		"JetStream, memory", "JetStream, file", "Recv", "Recv ÷ best JetStream", "RecvInto", "RecvInto ÷ best JetStream")
	w := stream("tcp", 1<<10)
	contenders := []contender{{"go", "jetstream-memory"}, {"go", "jetstream-file"}, spcore("+acked"), spcore("+acked+into")}
	r, err := inTurn(b.runs, contenders, func(c contender) (sample, error) {
		v, release, err := b.localVenue(w.transport)
		if err != nil {
			return nil, err
		}
		defer release()
		if storage, ok := strings.CutPrefix(c.variant, "jetstream-"); ok {
			stop, err := b.startBroker(strings.TrimPrefix(v.urls[0], "tcp://"), storage)
			if err != nil {
				return nil, err
			}
			defer stop()
		}
		return b.runPair(w, c, v)
	})
	if err != nil {
		return err
	}
	broker, recv, into := best(r[:2]), r[2]["rate"], r[3]["rate"]
	row(w.String(), rate(r[0]["rate"]), rate(r[1]["rate"]), rate(recv), ratio(recv, broker), rate(into), ratio(into, broker))
	return nil
}
