package ack

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// cable joins a real Outbound to a real Inbound, with no socket and no clock.
type cable struct {
	out      outbox.Outbox
	outbound *Outbound
	inbound  *Inbound
	queue    []wire.Message // at the worker
	back     []byte         // frames on their way to the sender
}

func (c *cable) Ready() bool               { return c.outbound.HasRoom(1 << 20) }
func (*cable) Behind() bool                { return false }
func (*cable) FlushSoon()                  {}
func (*cable) End(error)                   {}
func (*cable) Err() error                  { return nil }
func (*cable) TimedOut() bool              { return false }
func (*cable) Join()                       {}
func (*cable) Leave()                      {}
func (*cable) Retiring() bool              { return false }
func (*cable) BeatInterval() time.Duration { return time.Second }
func (*cable) Label() string               { return "worker" }
func (*cable) Attr() slog.Attr             { return slog.Attr{} }

// QueueFrames is called only by the Inbound, in these histories.
func (c *cable) QueueFrames(frames []byte)   { c.back = append(c.back, frames...) }
func (c *cable) Discard(func(*wire.Message)) { c.queue = nil }

// forward moves the sender's messages to the worker's queue.
func (c *cable) forward() {
	for c.out.Unwritten() > 0 {
		frames := slices.Concat(c.out.Pending(make([][]byte, 0, 64))...)
		c.out.Advance(len(frames))
		for len(frames) > 0 {
			var m wire.Message
			frames = wire.Acked.Cut(frames, &m)
			c.queue = append(c.queue, m)
			c.inbound.Arrived(1, time.Time{})
		}
	}
}

// answer moves the worker's frames to the sender.
func (c *cable) answer() (err error) {
	for c.back = append(c.back, c.inbound.Due()...); len(c.back) > 0 && err == nil; {
		preamble, parseErr := wire.ParsePreamble(c.back)
		err = errors.Join(parseErr, c.outbound.Receive(preamble.Frame(c.back[wire.PreambleLen:])))
		c.back = c.back[wire.PreambleLen+preamble.HeaderLen+preamble.PayloadLen:]
	}
	return err
}

// job is a message that a worker's application has taken.
type job struct {
	from *Inbound
	seq  uint64
	n    int
}

type worker struct {
	receiver *Receiver
	cable    *cable // nil while it is cut off
	jobs     []job
}

// Workers are cut off at random, and go on writing what they have. No time passes, so no grace ends.
func TestEachKeyEndsAtItsLatestMessageHoweverLinksAreCut(t *testing.T) {
	const messages, keys = 100, 5
	log := report.NewLogger(slog.New(slog.DiscardHandler))
	for seed := range uint64(200) {
		random, router := rand.New(rand.NewPCG(seed, 0)), route.New[outbox.Message](route.Config{Grace: time.Hour})
		router.EndStart()
		delivered, written := 0, make(map[int]int)
		sender := NewSender(SenderConfig{Router: router, Log: log, Changed: func() {}, Delivered: func(uint64, int) { delivered++ }})
		for n := range messages {
			m := outbox.Message{Message: wire.Message{Data: []byte(strconv.Itoa(n))}}
			m.Ticket = route.Ticket{Order: uint64(n + 1), Set: claim.Set{Key: uint64(n%keys + 1)}, Ordered: true}
			router.Add(m.Routed())
		}
		workers := make([]worker, 3)
		for i := range workers {
			workers[i].receiver = NewReceiver(wire.Credit{Messages: 8, Bytes: 1 << 20}, log, nil)
		}
		for step := 0; delivered < messages || slices.ContainsFunc(workers, func(w worker) bool { return len(w.jobs) > 0 }); step++ {
			if step > 100_000 {
				t.Fatalf("seed %d: stuck after %d messages: %s", seed, delivered, router.Obstacle())
			}
			i := random.IntN(len(workers))
			w, c := &workers[i], workers[i].cable
			switch action := random.IntN(40); {
			case action < 10 && len(w.jobs) > 0:
				j := w.jobs[0]
				w.jobs, written[j.n%keys] = w.jobs[1:], j.n
				j.from.Ack(j.seq)
			case c == nil:
				c = &cable{out: outbox.New(wire.Acked)}
				c.inbound = w.receiver.Add(c, wire.Hello{Identity: wire.Identity{Instance: 99}}, new(report.Counts), time.Time{})
				c.outbound = sender.Add(c, wire.Hello{MaxMessageSize: 100, Identity: wire.Identity{Instance: uint64(i + 1)}}, &c.out, new(report.Counts))
				w.cable = c
			case action < 25 && len(c.queue) > 0:
				seq, _ := c.inbound.HandOut(&c.queue[0])
				n, _ := strconv.Atoi(string(c.queue[0].Data))
				c.queue, w.jobs = c.queue[1:], append(w.jobs, job{c.inbound, seq, n})
			case action < 39:
				if err := c.answer(); err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
				c.forward()
			default:
				c.inbound.End(time.Time{})
				c.outbound.End()
				w.cable = nil
			}
			router.WakeAll()
			for m, to, ok := router.Next(); ok; m, to, ok = router.Next() {
				m.Item.Ticket = m.Ticket
				to.Link.(*cable).out.Add(&m.Item)
			}
		}
		for key := range keys {
			if written[key] != messages-keys+key {
				t.Fatalf("seed %d: key %d ends at message %d", seed, key, written[key])
			}
		}
	}
}
