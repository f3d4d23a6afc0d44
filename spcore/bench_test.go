package spcore_test

import (
	"encoding/binary"
	"sync"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// These run both ends in one process. bench/ measures between two, beside the peers.

// repeat calls step on another goroutine until it fails, which closing its socket sees to.
func repeat(b *testing.B, s socket, step func() error) {
	var running sync.WaitGroup
	running.Go(func() {
		for err := step(); err == nil; {
			err = step()
		}
	})
	b.Cleanup(func() {
		abort(s)
		running.Wait()
	})
}

func BenchmarkPushPullLatency(b *testing.B) {
	there, back := newPush(b, spcore.PushConfig{}), newPush(b, spcore.PushConfig{})
	echo, replies := workers(b, there, 1, spcore.PullConfig{})[0], workers(b, back, 1, spcore.PullConfig{})[0]
	repeat(b, echo, func() error {
		data, err := echo.Recv()
		if err != nil {
			return err
		}
		return back.Send(data)
	})
	data := make([]byte, 64)
	for b.Loop() {
		_ = there.Send(data)
		if _, err := replies.Recv(); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkPushThroughput(b *testing.B) {
	push := newPush(b, spcore.PushConfig{})
	pull := workers(b, push, 1, spcore.PullConfig{})[0]
	repeat(b, pull, func() error { _, err := pull.Recv(); return err })
	data := make([]byte, 64)
	for b.Loop() {
		if err := push.Send(data); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkPullThroughput(b *testing.B) {
	push := newPush(b, spcore.PushConfig{})
	pull := workers(b, push, 1, spcore.PullConfig{})[0]
	data := make([]byte, 64)
	repeat(b, push, func() error { return push.Send(data) })
	for b.Loop() {
		if _, err := pull.Recv(); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkPushFanout10 times one message to each of ten workers, until all have it.
func BenchmarkPushFanout10(b *testing.B) {
	push := newPush(b, spcore.PushConfig{})
	var round sync.WaitGroup
	for _, pull := range workers(b, push, 10, spcore.PullConfig{}) {
		repeat(b, pull, func() error {
			_, err := pull.Recv()
			if err == nil {
				round.Done()
			}
			return err
		})
	}
	data := make([]byte, 64)
	for b.Loop() {
		round.Add(10)
		for range 10 {
			_ = push.Send(data)
		}
		round.Wait()
	}
}

// BenchmarkPushKeyed spreads messages over four workers on acknowledged links.
func BenchmarkPushKeyed(b *testing.B) {
	for name, keys := range map[string]int{"none": 0, "100": 100, "1000000": 1_000_000} {
		b.Run("keys="+name, func(b *testing.B) {
			push := newPush(b, ackedPush)
			for _, pull := range workers(b, push, 4, spcore.PullConfig{Acks: spcore.AcksRequired}) {
				buf := make([]byte, 64)
				repeat(b, pull, func() error { _, err := pull.RecvInto(buf); return err })
			}
			m := spcore.Message{Data: make([]byte, 64), Key: make([]byte, 8*min(keys, 1))}
			for i := 0; b.Loop(); i++ {
				if keys > 0 {
					binary.BigEndian.PutUint64(m.Key, uint64(i%keys))
				}
				if err := push.SendMessage(b.Context(), &m); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
