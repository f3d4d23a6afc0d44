// Command peer is one process of a benchmark between two.
//
//	peer VARIANT ROLE URL BACK_URL SIZE SECONDS
//
// A source sends to a sink at URL, which prints its rate. A ping sends to an
// echo at URL, gets each message back at BACK_URL, and prints round-trip times
// in microseconds. An idle waits after a few such trips, and prints its use of
// the CPU. A hog keeps one CPU busy. Those that print nothing run until killed.
//
// A publisher, and a subscriber that prints its rate and then reads on, do the
// same for PUB and SUB. A server answers a client, which prints round-trip times,
// or a pipeline, which keeps 64 requests open and prints their rate.
//
// The role "changes" is a source of JSON change records, whose VARIANT ends in a
// compression. With "jetstream-memory" or "jetstream-file", URL is a broker's.
//
// VARIANT is else "mangos", "mangos-deep", "bare", or "spcore" with options joined by
// "+": batch, owned, into, serve, gogc, acked, pinned, busy, wait, or a number of links.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"time"
)

const warmUp = 200 * time.Millisecond

// mover sends or receives some messages, and returns how many.
type mover func() int

// library opens the two ends. PULL listens, and PUSH dials.
type library interface {
	push(url string, message []byte) mover
	pull(url string) mover
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 7 {
		log.Fatal("usage: peer VARIANT ROLE URL BACK_URL SIZE SECONDS")
	}
	variant, role, url, back := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	message := bytes.Repeat([]byte{'x'}, must(strconv.Atoi(os.Args[5])))
	duration := must(time.ParseDuration(os.Args[6] + "s"))

	var lib library
	switch variant {
	case "mangos":
		lib = mangosLibrary{queue: 128} // its default
	case "mangos-deep":
		lib = mangosLibrary{queue: 1024}
	case "jetstream-memory", "jetstream-file":
		lib = jetStreamLibrary{}
	case "bare":
		lib = bareLibrary{}
	default:
		lib = newSPCore(variant, role)
	}
	if prefix := os.Getenv("BENCH_PROFILE"); prefix != "" {
		check(pprof.StartCPUProfile(must(os.Create(prefix + "-" + role + ".prof"))))
		time.AfterFunc(duration, pprof.StopCPUProfile)
	}
	if ours, ok := lib.(spcoreLibrary); ok && ours.serve {
		ours.serveTrips(role, url, back, message, duration)
		return
	}
	switch role {
	case "source":
		for send := lib.push(url, message); ; {
			send()
		}
	case "changes":
		lib.(spcoreLibrary).sendChanges(variant, url)
	case "echo":
		for recv, send := lib.pull(url), lib.push(back, message); ; {
			recv()
			send()
		}
	case "sink":
		reportRate(lib.pull(url), duration)
	case "ping":
		recv, send := lib.pull(back), lib.push(url, message)
		reportTrips(send, recv, duration)
	case "idle":
		recv, send := lib.pull(back), lib.push(url, message)
		pingFor(send, recv, warmUp)
		go recv()
		time.Sleep(warmUp)
		before := cpuTime()
		time.Sleep(duration)
		report(map[string]float64{"cpu": float64(cpuTime()-before) / float64(duration)})
	case "hog":
		for spins := 0; ; {
			spins++
		}
	default:
		runPattern(lib.(patterns), role, url, message, duration)
	}
}

func reportRate(recv mover, duration time.Duration) {
	recv()
	receiveFor(recv, warmUp)
	report(receiveFor(recv, duration))
}

func reportTrips(send, recv mover, duration time.Duration) {
	pingFor(send, recv, time.Nanosecond)
	pingFor(send, recv, warmUp)
	report(pingFor(send, recv, duration))
}

func receiveFor(recv mover, duration time.Duration) map[string]float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	count, start := 0, time.Now()
	for time.Since(start) < duration {
		for next := count + 256; count < next; {
			count += recv()
		}
	}
	rate := float64(count) / time.Since(start).Seconds()
	runtime.ReadMemStats(&after)
	return map[string]float64{"rate": rate, "allocs": float64(after.Mallocs-before.Mallocs) / float64(count)}
}

func pingFor(send, recv mover, duration time.Duration) map[string]float64 {
	var timed trips
	for timed.lap(duration) {
		send()
		recv()
	}
	return timed.figures()
}

// trips times the spans between calls of lap.
type trips struct {
	micros []float32
	start  time.Time
	last   time.Duration
}

// lap reports whether to go on.
func (t *trips) lap(duration time.Duration) bool {
	if t.start.IsZero() {
		t.micros, t.start = make([]float32, 0, 1<<20), time.Now()
	} else if t.last < duration {
		now := time.Since(t.start)
		t.micros, t.last = append(t.micros, float32(now-t.last)/float32(time.Microsecond)), now
	}
	return t.last < duration
}

func (t *trips) figures() map[string]float64 {
	slices.Sort(t.micros)
	at := func(permille int) float64 { return float64(t.micros[len(t.micros)*permille/1000]) }
	return map[string]float64{"mean": t.last.Seconds() * 1e6 / float64(len(t.micros)), "p50": at(500), "p99": at(990), "p999": at(999)}
}

func report(figures map[string]float64) { fmt.Printf("%s\n", must(json.Marshal(figures))) }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
