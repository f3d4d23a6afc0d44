package plugin

import (
	"context"
	"crypto/rand"
	"flag"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// model drives one sender and its receivers, and knows what must be true.
type model struct {
	push      *spcore.PushSocket
	url       string
	ledger    *ledger.Ledger
	receivers []*receiver

	sent, released int
	finished       map[int]bool // a receiver has confirmed these
	confirmations  chan uint64
	confirmed      map[uint64]bool
}

type receiver struct {
	*spcore.PullSocket
	window int
	held   []*spcore.Message
}

func must(t *rapid.T, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

// soon ends once everything else in the bubble has come to rest.
func soon() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), time.Millisecond)
}

func (m *model) pick(t *rapid.T) *receiver {
	if len(m.receivers) == 0 {
		t.Skip("no receiver")
	}
	return m.receivers[rapid.IntRange(0, len(m.receivers)-1).Draw(t, "receiver")]
}

func (m *model) send(t *rapid.T) {
	for range rapid.IntRange(1, 10).Draw(t, "count") {
		data := []byte(strconv.Itoa(m.sent))
		must(t, m.push.SendMessage(context.Background(), &spcore.Message{Data: data, Tag: m.ledger.Add(data, "")}))
		m.sent++
	}
}

func (m *model) join(t *rapid.T) {
	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired})
	must(t, err)
	r := &receiver{PullSocket: pull, window: rapid.IntRange(1, 8).Draw(t, "window")}
	pull.SetWindow(r.window, 1<<20)
	must(t, pull.Dial(m.url))
	m.receivers = append(m.receivers, r)
}

func (r *receiver) take() {
	ctx, cancel := soon()
	defer cancel()
	if msg, err := r.RecvMessage(ctx); err == nil {
		r.held = append(r.held, msg)
	}
}

func (m *model) finish(r *receiver, i int) {
	number, _ := strconv.Atoi(string(r.held[i].Data))
	m.finished[number] = true
	r.held[i].Receipt().Ack()
	r.held = slices.Delete(r.held, i, i+1)
}

func (m *model) ack(t *rapid.T) {
	r := m.pick(t)
	if len(r.held) == 0 {
		t.Skip("nothing to ack")
	}
	m.finish(r, rapid.IntRange(0, len(r.held)-1).Draw(t, "message"))
}

func (m *model) remove(r *receiver, end func(*spcore.PullSocket)) {
	end(r.PullSocket)
	m.receivers = slices.DeleteFunc(m.receivers, func(other *receiver) bool { return other == r })
}

func (m *model) verify(t *rapid.T) {
	synctest.Wait()
	for len(m.confirmations) > 0 {
		tag := <-m.confirmations
		if m.confirmed[tag] || !m.finished[int(tag)] {
			t.Fatalf("message %d is confirmed twice, or before a receiver finished it", tag)
		}
		m.confirmed[tag] = true
	}
	ctx, cancel := soon()
	defer cancel()
	_ = m.ledger.Release(ctx, m.sent, func(row []ledger.Outcome) error {
		for _, outcome := range row {
			if outcome.Err != nil || string(outcome.Position) != strconv.Itoa(m.released) {
				t.Fatalf("ack %d is for %s, with error %v", m.released, outcome.Position, outcome.Err)
			}
			m.released++
		}
		return nil
	})
	for _, r := range m.receivers {
		for _, peer := range r.Stats().Peers {
			if peer.InFlight > r.window || len(r.held) > r.window {
				t.Fatalf("%d in flight and %d held in a window of %d", peer.InFlight, len(r.held), r.window)
			}
		}
	}
}

func TestRandomHistoriesLoseNothing(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		harness.Check(t, seed.Value.Set("1"))
	}
	rapid.Check(t, func(t *rapid.T) { rapid.SyncTest(t, runHistory) })
}

func runHistory(t *rapid.T) {
	m := &model{
		url: "inproc://" + rand.Text(), ledger: ledger.New(),
		finished: make(map[int]bool), confirmed: make(map[uint64]bool), confirmations: make(chan uint64, 1<<14),
	}
	var err error
	m.push, err = spcore.NewPushSocket(spcore.PushConfig{Acks: spcore.AcksRequired, SendQueueSize: 8192, OnConfirm: func(tag uint64, err error) {
		m.confirmations <- tag
		m.ledger.Settle(tag, err)
	}})
	must(t, err)
	defer func() {
		harness.Abort(m.push)
		for _, r := range m.receivers {
			harness.Abort(r)
		}
	}()
	must(t, m.push.Listen(m.url))
	t.Repeat(map[string]func(*rapid.T){
		"send":     m.send,
		"join":     m.join,
		"take":     func(t *rapid.T) { m.pick(t).take() },
		"take two": func(t *rapid.T) { r := m.pick(t); r.take(); r.take() },
		"ack":      m.ack,
		"drain":    func(t *rapid.T) { m.pick(t).Drain() },
		"close":    func(t *rapid.T) { m.remove(m.pick(t), func(s *spcore.PullSocket) { s.Close() }) },
		"cut":      func(t *rapid.T) { m.remove(m.pick(t), func(s *spcore.PullSocket) { harness.Abort(s) }) },
		"":         m.verify,
	})

	// A last receiver finishes whatever is left.
	for len(m.receivers) > 0 {
		m.remove(m.receivers[0], func(s *spcore.PullSocket) { harness.Abort(s) })
	}
	m.join(t)
	for last := m.receivers[0]; m.released < m.sent; m.verify(t) {
		if last.take(); len(last.held) == 0 && m.ledger.Unsettled() > 0 {
			t.Fatalf("%d of %d messages are lost", m.ledger.Unsettled(), m.sent)
		} else if len(last.held) > 0 {
			m.finish(last, 0)
		}
	}
}
