package main

import (
	"context"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const batchSize = 64

type spcoreLibrary struct {
	options           spcore.Options
	acks              spcore.AckMode
	batch, owned      bool
	wait, into, serve bool
	links             int
}

func newSPCore(variant, role string) spcoreLibrary {
	words := strings.Split(variant, "+")
	lib := spcoreLibrary{batch: slices.Contains(words, "batch"), owned: slices.Contains(words, "owned"), wait: slices.Contains(words, "wait"), links: 1}
	lib.into, lib.serve = slices.Contains(words, "into"), slices.Contains(words, "serve")
	if slices.Contains(words, "acked") {
		lib.acks = spcore.AcksRequired
	}
	if slices.Contains(words, "gogc") {
		debug.SetGCPercent(400)
	}
	if slices.Contains(words, "busy") {
		lib.options.BusyPoll = time.Millisecond
	}
	if slices.Contains(words, "pinned") {
		// The two processes take the two ends of the CPU list.
		cpus := must(spcore.AllowedCPUs())
		if role == "sink" || role == "echo" {
			slices.Reverse(cpus)
		}
		lib.options.CPUs = cpus[:1]
	}
	if n, err := strconv.Atoi(words[len(words)-1]); err == nil {
		lib.links = n
	}
	return lib
}

func (lib spcoreLibrary) push(url string, message []byte) mover {
	ctx := context.Background()
	s := must(spcore.NewPushSocket(spcore.PushConfig{Options: lib.options, Acks: lib.acks}))
	for range lib.links {
		check(s.Dial(url))
	}
	check(s.WaitPeers(ctx, lib.links))
	switch {
	case lib.batch:
		batch := slices.Repeat([][]byte{message}, batchSize)
		return func() int { return must(s.SendBatch(ctx, batch)) }
	case lib.owned:
		// Like the other senders, this one does not write its payload anew each time.
		return func() int { check(s.SendMessage(ctx, spcore.NewMessage(len(message)))); return 1 }
	}
	return func() int { check(s.Send(message)); return 1 }
}

func (lib spcoreLibrary) pull(url string) mover {
	ctx := context.Background()
	s := must(spcore.NewPullSocket(spcore.PullConfig{Options: lib.options, Acks: lib.acks}))
	check(s.Listen(url))
	switch {
	case lib.batch:
		batch := make([]*spcore.Message, batchSize)
		return func() int {
			n := must(s.RecvBatch(ctx, batch, 0))
			for _, m := range batch[:n] {
				m.Release()
			}
			return n
		}
	case lib.into:
		buf := make([]byte, 1<<20)
		return func() int { must(s.RecvInto(buf)); return 1 }
	case lib.owned:
		return func() int { must(s.RecvMessage(ctx)).Release(); return 1 }
	}
	return func() int { must(s.Recv()); return 1 }
}

// serveTrips plays the role of echo or of ping in a handler.
func (lib spcoreLibrary) serveTrips(role, url, back string, message []byte, duration time.Duration) {
	if role == "ping" {
		url, back = back, url
	}
	s := must(spcore.NewPullSocket(spcore.PullConfig{Options: lib.options, Acks: lib.acks}))
	check(s.Listen(url))
	send := lib.push(back, message)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	var warming, timed trips
	if role == "ping" {
		send()
	}
	_ = s.Serve(ctx, func(*spcore.Message) error {
		if role == "ping" && !warming.lap(warmUp) && !timed.lap(duration) {
			stop()
		}
		send()
		return nil
	})
	report(timed.figures())
}
