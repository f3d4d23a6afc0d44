package route

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

const (
	step  = 250 * time.Millisecond
	grace = 15 * time.Second
)

// row is a message of the simulated stream, which a restarted sender reads again.
type row struct {
	n       int
	key     uint64
	ordered bool
}

// world is a sender, its workers and the one target that they write to.
type world struct {
	t    *testing.T
	rand *rand.Rand
	cfg  Config

	rows    []row
	bad     map[int]bool // the target refuses these
	down    bool         // the target refuses everything
	window  int
	router  *Router[row]
	order   uint64
	next    int // the next row to send
	oldest  int // the first row that is not settled
	settled map[int]bool
	started time.Duration
	now     time.Duration

	machines  []*machine
	instances uint64
	writes    []row
	rejected  []int
}

// machine is a worker as it really is, whatever the router believes.
type machine struct {
	name     string
	instance uint64 // 0 while it is dead
	speed    int    // writes per step
	credit   int
	keeps    bool          // it confirms on arrival, into a journal
	backAt   time.Duration // when it restarts or reconnects
	restarts int

	worker *Worker[row] // nil without a link
	link   int
	seq    uint64
	held   []Message[row] // unconfirmed, as the sender sees it
	todo   []job
	done   int // of held, written and not confirmed yet
}

type job struct {
	row
	link int
	seq  uint64
}

func (m *machine) Ready() bool { return len(m.held) < m.credit }

func (m *machine) Behind() bool { return false }

func (m *machine) Earliest() uint64 {
	earliest := uint64(math.MaxUint64)
	for _, message := range m.held {
		earliest = min(earliest, message.Order)
	}
	return earliest
}

func newWorld(t *testing.T, seed uint64) *world {
	return &world{
		t: t, rand: rand.New(rand.NewPCG(seed, 0)), window: 64, bad: map[int]bool{},
		cfg: Config{Grace: grace, MaxDeliveries: 3, MaxKept: 16, OutageTimeout: time.Duration(seed%2) * time.Hour}, // each policy gets half of the seeds
	}
}

// stream adds n rows over so many keys. A key's first row is a create.
func (w *world) stream(n, keys int) {
	seen := map[uint64]bool{}
	for range n {
		key := uint64(w.rand.IntN(keys) + 1)
		w.rows = append(w.rows, row{n: len(w.rows), key: key, ordered: seen[key]})
		seen[key] = true
	}
}

func (w *world) add(speed, credit int) *machine {
	m := &machine{name: fmt.Sprint("m", len(w.machines)), speed: speed, credit: credit}
	w.machines = append(w.machines, m)
	return m
}

// restartSender forgets all, and reads on from the first row that is not settled.
func (w *world) restartSender() {
	w.router, w.next, w.started, w.settled = New[row](w.cfg), w.oldest, w.now, map[int]bool{}
	for _, m := range w.machines {
		m.worker, m.held, m.done = nil, nil, 0
		m.backAt = min(max(m.backAt, w.now+time.Duration(w.rand.IntN(8))*step), w.now+8*step)
	}
}

func (w *world) cut(m *machine, away time.Duration) {
	if m.worker != nil {
		w.router.Return(m.worker, m.held, true)
		w.router.Leave(m.worker, Closed)
		m.worker, m.held, m.done, m.backAt = nil, nil, 0, w.now+away
	}
}

func (w *world) kill(m *machine, away time.Duration) {
	w.cut(m, away)
	if m.instance = 0; !m.keeps {
		m.todo = nil
	}
}

func (w *world) fail(m *machine) {
	if m.worker != nil {
		confirmed := w.rand.IntN(m.done + 1) // the last acks may be lost
		w.confirm(m, confirmed)
		if v := w.router.Fail(m.worker, m.held); v != nil {
			w.rejected = append(w.rejected, v.Item.n)
			w.settled[v.Item.n] = true
		}
		m.held = nil
	}
	w.kill(m, 2*time.Second<<min(m.restarts, 2))
	m.restarts++
}

func (w *world) confirm(m *machine, n int) {
	for _, message := range m.held[:n] {
		if m.keeps {
			w.router.Keep(m.worker, &message.Ticket, m.seq-uint64(len(m.held))+1)
		} else {
			w.router.Finish(m.worker, &message.Ticket)
		}
		m.held = m.held[1:]
		w.settled[message.Item.n] = true
	}
	m.done -= n
}

func (w *world) deliver(to *Worker[row], message Message[row]) {
	m := to.Link.(*machine)
	m.held = append(m.held, message)
	m.seq++
	m.todo = append(m.todo, job{message.Item, m.link, m.seq})
	if m.keeps {
		m.done++
	}
}

func (w *world) dispatch() {
	for {
		message, to, ok := w.router.Next()
		if !ok {
			return
		}
		w.deliver(to, message)
	}
}

func (w *world) send() {
	for w.settled[w.oldest] {
		delete(w.settled, w.oldest)
		w.oldest++
	}
	for w.dispatch(); w.next < len(w.rows) && w.next-w.oldest < w.window; w.next++ {
		r := w.rows[w.next]
		w.order++
		message := Message[row]{Ticket: Ticket{Order: w.order, Set: claim.One(claim.Claim{Key: r.key, Shared: !r.ordered}), Ordered: r.ordered}, Item: r}
		if to := w.router.Pick(&message.Ticket, 0); to != nil {
			w.deliver(to, message)
		} else {
			w.router.Add(message)
			w.dispatch()
		}
	}
	if keys, limit := w.router.keys.Len(), (w.window+w.cfg.MaxKept)*(len(w.machines)+1); keys > limit {
		w.t.Fatalf("%d keys for a window of %d", keys, w.window)
	}
}

func (w *world) work(m *machine) {
	if m.worker == nil && w.now >= m.backAt {
		if m.instance == 0 {
			w.instances++
			m.instance = w.instances
		}
		m.link, m.seq = m.link+1, 0
		m.worker = w.router.Join(Identity{Kind: Tracked, Name: m.name, Label: m.name, Instance: m.instance, Limit: math.MaxInt}, m)
	}
	for i := 0; m.instance != 0 && i < m.speed && len(m.todo) > 0; i++ {
		j := m.todo[0]
		if w.down || w.bad[j.n] {
			w.fail(m)
			return
		}
		m.todo, w.writes = m.todo[1:], append(w.writes, j.row)
		if m.worker != nil && j.link == m.link && !m.keeps {
			m.done++
		}
	}
	if m.worker == nil {
		return
	}
	if w.now%time.Second == 0 || m.keeps { // Conduit acks once a second
		w.confirm(m, m.done)
	}
	unfinished := m.seq + 1
	if i := slices.IndexFunc(m.todo, func(j job) bool { return j.link == m.link }); i >= 0 {
		unfinished = m.todo[i].seq
	}
	w.router.FinishKept(m.worker, unfinished)
	leftovers := Leftovers{SawExclusive: m.keeps && m.link > 1}
	if len(m.todo) > 0 && m.todo[0].link != m.link {
		leftovers = everyKey
	}
	w.router.Report(m.worker, leftovers)
	w.router.Wake(m.worker)
}

func (w *world) step() {
	if w.router == nil {
		w.restartSender()
	}
	w.now += step
	w.router.Tick(step)
	for _, i := range w.rand.Perm(len(w.machines)) {
		w.work(w.machines[i])
		w.dispatch()
	}
	if w.router.Starting() && w.now-w.started > 10*step {
		w.router.EndStart()
	}
	w.send()
}

func (w *world) runFor(d time.Duration) {
	for end := w.now + d; w.now < end; {
		w.step()
	}
}

// finish runs until all is written, and checks that nothing is lost, stale or left behind.
func (w *world) finish(limit time.Duration) {
	w.t.Helper()
	busy := func(m *machine) bool { return len(m.todo) > 0 }
	for end := w.now + limit; w.router == nil || w.oldest < len(w.rows) || slices.ContainsFunc(w.machines, busy); w.step() {
		if w.now > end {
			w.t.Fatalf("stuck at row %d of %d: %q", w.oldest, len(w.rows), w.router.Obstacle())
		}
	}
	written, last := map[int]bool{}, map[uint64]int{}
	for _, r := range w.writes {
		written[r.n], last[r.key] = true, r.n
	}
	for _, r := range w.rows {
		switch {
		case w.bad[r.n]:
		case !written[r.n]:
			w.t.Fatalf("row %d was not written; rejected: %v", r.n, w.rejected)
		case r.key != 0 && last[r.key] < r.n:
			w.t.Fatalf("key %d ends at row %d, though row %d is later", r.key, last[r.key], r.n)
		}
	}
}

func (w *world) checkEmpty() {
	w.t.Helper()
	w.runFor(grace + time.Second)
	if r := w.router; r.keys.Len()+len(r.everyKey.holds)+r.waiting+len(r.failed) > 0 {
		w.t.Fatalf("left behind: %d keys, %d messages, %d failed", r.keys.Len(), r.waiting, len(r.failed))
	}
}

// histories runs one test for each seed.
func histories(t *testing.T, seeds uint64, run func(*world)) {
	t.Parallel()
	var seed uint64
	defer func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	}()
	for ; seed < seeds; seed++ {
		run(newWorld(t, seed))
	}
}
