package ack

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// This file simulates the sockets and the network around a real Sender, Router and Receivers.

const (
	step, beat         = route.TickInterval, 15 * route.TickInterval
	grace, peerTimeout = 15 * time.Second, 15 * time.Second
	// startTime is how long a sender with no roster waits, as a listener does for reconnect.max.
	startTime = 2 * time.Second
	window    = 24
)

var errClosed = errors.New("closed")

// world is a sender, its workers and the one target that they write to.
type world struct {
	t      *testing.T
	random *rand.Rand
	now    time.Time

	rows []claim.Set
	// written has, for each row, the place of its last write among all writes.
	written []int
	writes  int

	router        *route.Router[outbox.Message]
	sender        *Sender
	hello         wire.Hello
	roster        []byte
	rosterWasLost bool
	starts        int
	order         uint64
	next, oldest  int // the next row to send, and the first that is not settled
	settled       map[int]bool
	log           warnings

	machines []*machine
	cables   []*cable
}

// machine is a worker as it really is, whatever the sender believes.
type machine struct {
	name     string
	keeps    bool // it confirms on arrival, into a journal
	speed    int  // writes in a step
	redial   time.Duration
	nackRate int // in a hundred

	hello    wire.Hello
	receiver *Receiver // nil while it is dead
	cable    *cable
	jobs     []job
	log      warnings
	// Until these times it is dead, frozen, cut off without a word, and not dialing.
	deadUntil, frozenUntil, cutUntil, dialAt time.Time
}

// job is a row that a worker's application has taken. One with no link is from its journal.
type job struct {
	from *Inbound
	seq  uint64
	row  int
}

// warnings counts the log lines that say that order may have broken.
type warnings struct {
	slog.Handler
	count int
}

func (*warnings) Enabled(context.Context, slog.Level) bool { return true }

func (w *warnings) Handle(_ context.Context, r slog.Record) error {
	if strings.Contains(r.Message, "undo newer changes") {
		w.count++
	}
	return nil
}

// end is one side of a cable.
type end struct {
	frames           []byte // on their way to the other side
	err              error
	gone             bool // its socket has been told of err
	silence, timeout time.Duration
}

func (*end) FlushSoon()                  {}
func (*end) Join()                       {}
func (*end) Leave()                      {}
func (*end) Behind() bool                { return false }
func (*end) Retiring() bool              { return false }
func (*end) Label() string               { return "worker" }
func (*end) Attr() slog.Attr             { return slog.Attr{} }
func (*end) BeatInterval() time.Duration { return beat }
func (e *end) QueueFrames(frames []byte) { e.frames = append(e.frames, frames...) }
func (e *end) End(reason error)          { e.err = cmp.Or(e.err, reason) }
func (e *end) Err() error                { return e.err }
func (e *end) TimedOut() bool            { return e.silence >= e.timeout }

type senderEnd struct {
	end
	out  outbox.Outbox
	acks *Outbound
}

func (e *senderEnd) Ready() bool { return e.err == nil && e.acks.HasRoom(1<<20) }

func (e *senderEnd) Earliest() uint64 { return e.acks.Earliest() }

type workerEnd struct {
	end
	queue []wire.Message
	acks  *Inbound
}

func (e *workerEnd) Discard(func(*wire.Message)) { e.queue = nil }

type cable struct {
	machine *machine
	sender  senderEnd
	worker  workerEnd
}

func newWorld(t *testing.T, seed uint64, rows int) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), written: make([]int, rows)}
	keys := 1 + w.random.IntN(30)
	for range rows {
		claims := []claim.Claim{{Key: uint64(1 + w.random.IntN(keys))}}
		for range w.random.IntN(3) {
			claims = append(claims, claim.Claim{Key: uint64(1 + w.random.IntN(keys)), Shared: w.random.IntN(4) > 0})
		}
		w.rows = append(w.rows, claim.Of(claims))
	}
	w.startSender(nil)
	return w
}

func (w *world) newHello(name string) wire.Hello {
	timeout := peerTimeout * time.Duration(1+3*w.random.IntN(2)) // the two ends need not agree
	return wire.Hello{MaxMessageSize: 100, PeerTimeout: timeout, Identity: wire.Identity{Instance: w.random.Uint64() | 1, Name: name, Grace: grace, Claims: true}}
}

// startSender forgets all but roster, and reads on from the first row that is not settled.
func (w *world) startSender(roster []byte) {
	for _, c := range w.cables {
		c.sender.End(errClosed)
		c.sender.gone = true
	}
	w.starts++
	w.hello, w.next, w.settled = w.newHello("sender"), w.oldest, make(map[int]bool)
	w.router = route.New[outbox.Message](route.Config{
		Grace: grace, MaxKept: window, OutageTimeout: time.Duration(w.random.IntN(2)) * time.Hour,
		Clock: func() time.Duration { return w.router.Now() }, Alarm: func(time.Duration) {},
	})
	w.sender = NewSender(SenderConfig{
		Router: w.router, Log: report.NewLogger(slog.New(&w.log)), Hello: w.hello,
		Changed: func() { w.sender.PublishRoster() }, OnRoster: func(roster []byte) { w.roster = roster },
		Judge:     func(*outbox.Message, string) route.Verdict { return route.NoVerdict },
		Describe:  func(_ uint64, attrs ...slog.Attr) []slog.Attr { return attrs },
		Delivered: func(row uint64, _ int) { w.settled[int(row)] = true }, Failed: func(Failure, *route.Rejection[outbox.Message]) {},
	})
	w.sender.Restore(roster)
}

func (w *world) add(name string) *machine {
	m := &machine{name: name, speed: 1 + w.random.IntN(3)}
	w.machines = append(w.machines, m)
	return m
}

// kill also stands for the failure of an overtaken pipeline.
func (w *world) kill(m *machine, away time.Duration) {
	if m.cable != nil {
		m.cable.worker.End(errClosed)
		m.cable.worker.gone = true
	}
	if !m.keeps {
		m.jobs = nil
	}
	m.receiver, m.cable, m.deadUntil = nil, nil, w.now.Add(away)
}

func (w *world) startWorker(m *machine) {
	m.hello = w.newHello(m.name)
	m.receiver = NewReceiver(wire.Credit{Messages: 12, Bytes: 1 << 20}, report.NewLogger(slog.New(&m.log)), func() {
		if !m.keeps {
			m.deadUntil = w.now.Add(time.Second)
		}
	})
	m.receiver.Host.ID = uint64(1 + slices.Index(w.machines, m))
	for i := range m.jobs {
		m.jobs[i].from = nil
	}
	if last := len(m.jobs) - 1; last >= 0 {
		m.jobs[last].from, m.jobs[last].seq = m.receiver.Resume(), 1
	}
}

func (w *world) connect(m *machine) {
	// A listener ends the older link of the same dialer.
	for _, old := range w.cables {
		if old.sender.acks.hello.Instance == m.hello.Instance && !old.sender.gone {
			old.sender.gone = true
			old.sender.End(errClosed)
			old.sender.acks.End()
		}
	}
	c := &cable{machine: m, sender: senderEnd{out: outbox.New(wire.Acked)}}
	c.sender.timeout, c.worker.timeout = w.hello.PeerTimeout, m.hello.PeerTimeout
	c.worker.acks = m.receiver.Add(&c.worker, w.hello, new(report.Counts), w.now)
	c.sender.acks = w.sender.Add(&c.sender, m.hello, &c.sender.out, new(report.Counts))
	m.cable, w.cables = c, append(w.cables, c)
}

// eachFrame takes all frames out of b.
func eachFrame(b *[]byte, visit func(frame wire.Frame, whole []byte)) {
	for len(*b) > 0 {
		preamble, _ := wire.ParsePreamble(*b)
		whole := (*b)[:wire.PreambleLen+preamble.HeaderLen+preamble.PayloadLen]
		*b = (*b)[len(whole):]
		visit(preamble.Frame(whole[wire.PreambleLen:]), whole)
	}
}

// runWorker is one step of a worker's process.
func (w *world) runWorker(m *machine) {
	if m.receiver == nil {
		w.startWorker(m)
	}
	reaches := !w.now.Before(m.cutUntil)
	if m.cable == nil && reaches && !w.now.Before(m.dialAt) {
		w.connect(m)
	}
	if c := m.cable; c != nil {
		w.read(c, reaches)
	}
	m.receiver.CheckLeases(w.now)
	if w.now.Before(m.deadUntil) {
		w.kill(m, time.Second)
		return
	}
	w.write(m)
	if c := m.cable; c != nil {
		for _, message := range c.worker.queue {
			seq, _ := c.worker.acks.HandOut(&message)
			row, _ := strconv.Atoi(string(message.Data))
			m.jobs = append(m.jobs, job{c.worker.acks, seq, row})
			if m.keeps {
				c.worker.acks.Keep(seq)
			}
		}
		c.worker.queue = nil
		c.worker.QueueFrames(c.worker.acks.Due())
		if w.now.Sub(time.Unix(0, 0))%beat == 0 {
			c.worker.acks.Beat()
			c.worker.QueueFrames(wire.AppendHeartbeat(nil))
		}
	}
}

func (w *world) write(m *machine) {
	for i := 0; i < m.speed && len(m.jobs) > 0; i++ {
		j := m.jobs[0]
		m.jobs = m.jobs[1:]
		if !m.keeps && w.random.IntN(100) < m.nackRate {
			j.from.Nack(j.seq, "no")
			continue
		}
		w.writes++
		w.written[j.row] = w.writes
		if j.from != nil {
			j.from.Ack(j.seq)
		}
	}
}

// read is the worker's side of a cable.
func (w *world) read(c *cable, reaches bool) {
	e := &c.worker
	e.silence += step
	if reaches {
		eachFrame(&c.sender.frames, func(frame wire.Frame, whole []byte) {
			e.silence = 0
			e.acks.Heard(w.now)
			if frame.Type != wire.MessageFrame {
				e.acks.Signaled(frame)
				return
			}
			e.queue = append(e.queue, wire.Message{})
			wire.Acked.Cut(whole, &e.queue[len(e.queue)-1])
			e.acks.Arrived(1, w.now)
		})
	}
	if e.TimedOut() || reaches && c.sender.err != nil {
		e.End(errClosed)
	}
	if e.err != nil {
		e.gone, c.machine.cable, c.machine.dialAt = true, nil, w.now.Add(c.machine.redial)
		e.acks.End(w.now)
	}
}

// serve is the sender's side of a cable.
func (w *world) serve(c *cable) {
	e, reaches := &c.sender, !w.now.Before(c.machine.cutUntil)
	e.silence += step
	if reaches && e.err == nil {
		eachFrame(&c.worker.frames, func(frame wire.Frame, _ []byte) {
			e.silence = 0
			if err := e.acks.Receive(frame); err != nil {
				w.t.Fatal(err)
			}
		})
	}
	if e.TimedOut() || reaches && c.worker.err != nil {
		e.End(errClosed)
	}
	if e.err != nil {
		e.gone = true
		e.acks.End()
	} else if w.now.Sub(time.Unix(0, 0))%beat == 0 {
		e.QueueFrames(wire.AppendHeartbeat(nil))
	}
}

func (w *world) send() {
	for w.settled[w.oldest] {
		w.oldest++
	}
	for ; w.next < min(len(w.rows), w.oldest+window); w.next++ {
		w.order++
		m := outbox.Message{Message: wire.Message{Data: []byte(strconv.Itoa(w.next))}}
		m.Tag, m.Order, m.Set = uint64(w.next), w.order, w.rows[w.next]
		w.router.Add(m.Routed())
	}
	w.router.WakeAll()
	for m, to, ok := w.router.Next(); ok; m, to, ok = w.router.Next() {
		e := to.Link.(*senderEnd)
		m.Item.Ticket, m.Item.Stamp = m.Ticket, wire.Stamp{Order: m.Order, Set: m.Set}
		e.out.Add(&m.Item)
		frames := slices.Concat(e.out.Pending(make([][]byte, 0, 8))...)
		e.out.Advance(len(frames))
		e.QueueFrames(frames)
	}
}

func (w *world) step() {
	w.now = w.now.Add(step)
	for _, i := range w.random.Perm(len(w.machines)) {
		if m := w.machines[i]; !w.now.Before(m.frozenUntil) && (m.receiver != nil || !w.now.Before(m.deadUntil)) {
			w.runWorker(m)
		}
	}
	lapsed := w.router.Tick(step)
	w.log.count += len(lapsed) // the socket logs these
	w.sender.Tick(lapsed)
	w.cables = slices.DeleteFunc(w.cables, func(c *cable) bool { return c.sender.gone })
	for _, c := range w.cables {
		w.serve(c)
		w.send()
	}
	if w.router.Starting() && w.router.Now() > startTime {
		w.sender.EndStart()
		w.sender.PublishRoster()
	}
	w.send()
}

func (w *world) runFor(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		w.step()
	}
}

// finish runs until all is written, and returns a row that was last written after a later one that conflicts with it, or -1.
func (w *world) finish() (late int) {
	w.t.Helper()
	busy := func(m *machine) bool { return len(m.jobs) > 0 }
	for end := w.now.Add(time.Hour); w.oldest < len(w.rows) || slices.ContainsFunc(w.machines, busy); w.step() {
		if w.now.After(end) {
			w.t.Fatalf("stuck at row %d: %q", w.oldest, w.router.Obstacle())
		}
	}
	w.runFor(2 * time.Minute) // until all have met again
	for i, row := range w.rows {
		claims := make(claim.Union)
		claims.Add(row)
		for j := i; j < len(w.rows); j++ {
			if w.written[j] == 0 {
				w.t.Fatalf("row %d is lost", j)
			} else if w.written[j] < w.written[i] && claims.Conflicts(w.rows[j]) {
				return i
			}
		}
	}
	return -1
}
