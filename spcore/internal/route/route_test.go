package route

import (
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

func (w *world) addRandom() *machine { return w.add(2+w.rand.IntN(8), 1+w.rand.IntN(24)) }

func (w *world) checkInOrder() {
	w.t.Helper()
	last := map[uint64]int{}
	for _, r := range w.writes {
		if before, ok := last[r.key]; ok && before >= r.n {
			w.t.Fatalf("row %d of key %d was written after row %d", r.n, r.key, before)
		}
		last[r.key] = r.n
	}
}

func TestWithoutFaultsEachRowIsWrittenOnceAndInOrder(t *testing.T) {
	histories(t, 500, func(w *world) {
		w.stream(200, 1+w.rand.IntN(40))
		for range 1 + w.rand.IntN(4) {
			w.addRandom().keeps = w.rand.IntN(4) == 0
			w.runFor(time.Duration(w.rand.IntN(12)) * step)
		}
		w.finish(10 * time.Minute)
		w.checkInOrder()
		w.checkEmpty()
	})
}

func TestAfterFaultsEachKeyEndsAtItsLatestRow(t *testing.T) {
	histories(t, 2500, func(w *world) {
		w.stream(150, 1+w.rand.IntN(30))
		for range 1 + w.rand.IntN(3) {
			w.addRandom().keeps = w.rand.IntN(4) == 0
		}
		for range 8 {
			w.runFor(time.Duration(1+w.rand.IntN(10)) * step)
			m := w.machines[w.rand.IntN(len(w.machines))]
			away := time.Duration(w.rand.IntN(80)) * step
			if m.keeps {
				away %= grace // the only copy of its rows is away with it
			}
			switch w.rand.IntN(8) {
			case 0, 1, 2:
				w.cut(m, away)
			case 3, 4:
				w.kill(m, away)
			case 5:
				w.addRandom()
			case 6:
				w.restartSender()
			case 7:
				if !m.keeps && m.worker != nil { // it comes back under another name
					w.kill(m, away)
					m.name += "'"
				}
			}
		}
		w.finish(10 * time.Minute)
		w.checkEmpty()
		if len(w.rejected) > 0 {
			w.t.Fatalf("rejected %v, though no worker failed", w.rejected)
		}
	})
}

func TestALoneWorkerGetsEverythingInOrderAfterAnyLoss(t *testing.T) {
	histories(t, 200, func(w *world) {
		w.stream(100, 20)
		m := w.addRandom()
		for range 3 {
			w.runFor(4 * time.Second)
			w.kill(m, time.Second)
			m.name += "'"
		}
		w.finish(10 * time.Minute)
		w.checkNoneSkipped()
	})
}

func TestALoneWorkerGetsEverythingInOrderAfterItsPipelineHasFailed(t *testing.T) {
	histories(t, 200, func(w *world) {
		w.stream(100, 20)
		m := w.add(1+w.rand.IntN(3), 1+w.rand.IntN(3)) // so that it often has just one row
		w.runFor(time.Duration(16+w.rand.IntN(8)) * step)
		w.fail(m)
		m.backAt = w.now + time.Duration(w.rand.IntN(8))*step
		w.finish(10 * time.Minute)
		w.checkNoneSkipped()
	})
}

// checkNoneSkipped allows repeats.
func (w *world) checkNoneSkipped() {
	w.t.Helper()
	newest := -1
	for _, r := range w.writes {
		if r.n > newest+1 {
			w.t.Fatalf("row %d came before row %d", r.n, newest+1)
		}
		newest = max(newest, r.n)
	}
}

func TestOnlyTheBadRowsAreRejected(t *testing.T) {
	histories(t, 1000, func(w *world) {
		w.stream(120, 2+w.rand.IntN(60))
		for range 1 + w.rand.IntN(3) {
			w.add(20, 1+w.rand.IntN(60))
		}
		w.cfg.OutageTimeout /= 30 // a bad row with no good one left to try is taken for an outage
		first := w.rand.IntN(len(w.rows))
		w.bad[first] = true
		if w.rand.IntN(2) == 0 {
			w.bad[w.rand.IntN(60)] = true
		}
		w.finish(10 * time.Minute)
		for n := range w.bad {
			if !slices.Contains(w.rejected, n) || len(w.rejected) != len(w.bad) {
				w.t.Fatalf("rejected %v, want %v", w.rejected, w.bad)
			}
		}
		w.checkEmpty()
	})
}

func TestAnOutageRejectsNothing(t *testing.T) {
	histories(t, 100, func(w *world) {
		w.stream(600, 40)
		for range 1 + w.rand.IntN(3) {
			w.addRandom()
		}
		w.runFor(4 * time.Second)
		w.down = true
		w.runFor(10 * time.Minute)
		if !w.router.Outage() {
			w.t.Fatal("the outage is not reported")
		}
		w.down = false
		w.finish(30 * time.Minute)
		if len(w.rejected) > 0 || w.router.Outage() {
			w.t.Fatalf("rejected %v; outage %v", w.rejected, w.router.Outage())
		}
	})
}

// busyWorld has more rows than it can finish, over keys that never go idle.
func busyWorld(t *testing.T, keys int, speeds ...int) *world {
	t.Parallel()
	w := newWorld(t, 1)
	w.window = 8192
	w.stream(60_000, keys)
	for _, speed := range speeds {
		w.add(speed, 10*speed)
	}
	return w
}

// rate returns the writes in a step, over the next d.
func (w *world) rate(d time.Duration) float64 {
	before := len(w.writes)
	w.runFor(d)
	return float64(len(w.writes)-before) / float64(d/step)
}

func TestAWorkerThatJoinsGetsItsShareOfBusyKeys(t *testing.T) {
	w := busyWorld(t, 200, 100)
	w.runFor(10 * time.Second)
	for range 3 {
		w.add(100, 1000)
	}
	w.runFor(7 * time.Second)
	if got := w.rate(10 * time.Second); got < 360 {
		t.Errorf("four workers write %.0f rows a step, of a possible 400", got)
	}
	w.checkInOrder()
}

func TestASlowWorkerGetsFewerKeys(t *testing.T) {
	w := busyWorld(t, 200, 200, 20)
	w.runFor(25 * time.Second)
	if got := w.rate(20 * time.Second); got < 190 {
		t.Errorf("the workers write %.0f rows a step, of a possible 220", got)
	}
	w.checkInOrder()
}

// everyKey is the report of a worker that cannot tell the keys of its leftovers.
var everyKey = Leftovers{Any: true, Claims: []claim.Claim{{Key: claim.EveryKey}}, SawExclusive: true}

// stub is a link that is ready until told otherwise.
type stub struct{ full, behind bool }

func (s *stub) Behind() bool { return s.behind }

func (*stub) Earliest() uint64 { return math.MaxUint64 }

func (s *stub) Ready() bool { return !s.full }

func join(r *Router[int], id Identity) (*Worker[int], *stub) {
	link := new(stub)
	id.Limit = math.MaxInt
	w := r.Join(id, link)
	r.Report(w, Leftovers{})
	return w, link
}

func TestAFullWorkerHoldsUpOnlyItsOwnKeys(t *testing.T) {
	r := New[int](Config{})
	r.EndStart()
	a, link := join(r, Identity{Kind: Tracked, Instance: 1})
	b, _ := join(r, Identity{Kind: Tracked, Instance: 2})
	first := r.Pick(&Ticket{Order: 1, Set: claim.Set{Key: 1}, Ordered: true}, 0)
	link.full = true
	second := Ticket{Order: 2, Set: claim.Set{Key: 1}, Ordered: true}
	if first != a || r.Pick(&second, 0) != nil {
		t.Fatal("the key's second message did not wait for the worker that has its first")
	}
	r.Add(Message[int]{Ticket: second})
	if r.Pick(&Ticket{Order: 3, Set: claim.Set{Key: 2}, Ordered: true}, 0) != b {
		t.Error("another key waits too")
	}
}

func TestUnorderedMessagesOfOneKeyGoRoundRobinFromTheStart(t *testing.T) {
	r := New[int](Config{})
	a, _ := join(r, Identity{Kind: Tracked, Instance: 1})
	b, _ := join(r, Identity{Kind: Tracked, Instance: 2})
	for i, want := range []*Worker[int]{a, b, a, b} {
		if r.Pick(&Ticket{Order: uint64(i), Set: claim.One(claim.Claim{Key: 1, Shared: true})}, 0) != want {
			t.Fatalf("message %d went out of turn", i)
		}
	}
}

func TestWhoTakesOverALostWorkersKeys(t *testing.T) {
	lost := Identity{Kind: Tracked, Name: "w", Instance: 1, ParentPID: 1}
	for name, tc := range map[string]struct {
		namesakeParent uint32 // of a live worker of the same name, if not 0
		comes          Identity
		ending         Ending
		frees          bool
	}{
		"itself":                              {namesakeParent: 1, comes: lost, frees: true},
		"its restart":                         {comes: Identity{Name: "w", Instance: 2, ParentPID: 2}, frees: true},
		"a successor of one that fell silent": {comes: Identity{Name: "w", Instance: 2}, ending: Silent},
		"one that has seen it running":        {comes: Identity{Name: "w", Instance: 2, Namesakes: []uint64{1}}},
		"a stranger":                          {comes: Identity{Name: "x", Instance: 2, ParentPID: 1}},
		"any restart of namesakes":            {namesakeParent: 2, comes: Identity{Name: "w", Instance: 2, ParentPID: 3}},
		"the namesake with its parent":        {namesakeParent: 2, comes: Identity{Name: "w", Instance: 2, ParentPID: 1}, frees: true},
		"a namesake, if they share a parent":  {namesakeParent: 1, comes: Identity{Name: "w", Instance: 2, ParentPID: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			r := New[int](Config{Grace: grace})
			r.EndStart()
			w, _ := join(r, lost)
			m := Message[int]{Ticket: Ticket{Order: 1, Set: claim.Set{Key: 1}, Ordered: true}}
			r.Pick(&m.Ticket, 0)
			if tc.namesakeParent != 0 {
				join(r, Identity{Kind: Tracked, Name: "w", Instance: 9, ParentPID: tc.namesakeParent})
			}
			r.Return(w, []Message[int]{m}, true)
			r.Leave(w, tc.ending)
			r.Drain()
			m.Order++
			r.Add(m)
			tc.comes.Kind = Tracked
			join(r, tc.comes)
			if _, _, ok := r.Next(); ok != tc.frees {
				t.Fatalf("the key is free: %v", ok)
			}
			if !tc.frees {
				lapsed := r.Tick(grace + step)
				if _, _, ok := r.Next(); !ok || !slices.Contains(lapsed, w) {
					t.Errorf("after the grace: free %v, lapsed %v", ok, lapsed)
				}
			}
		})
	}
}

func TestHashingMovesOnlyTheKeysOfAPlainWorkerThatLeaves(t *testing.T) {
	r := New[int](Config{HashPlain: true})
	var workers []*Worker[int]
	for i := range uint64(3) {
		w, _ := join(r, Identity{Instance: mix(i + 1)})
		workers = append(workers, w)
	}
	owners := func() (owners []*Worker[int]) {
		for key := range uint64(300) {
			ticket := Ticket{Set: claim.Set{Key: key + 1}, Ordered: true}
			w := r.Pick(&ticket, 0)
			r.Finish(w, &ticket)
			owners = append(owners, w)
		}
		return owners
	}
	before, moved := owners(), 0
	r.Leave(workers[0], Closed)
	for key, w := range owners() {
		if before[key] == workers[0] {
			moved++
		} else if before[key] != w {
			t.Fatalf("key %d moved between two workers that stayed", key)
		}
	}
	if moved < 70 || moved > 130 {
		t.Errorf("one worker of three had %d keys of 300", moved)
	}
}

func TestManyWorkersGetSeveralMessagesATurnOnlyUnderABacklog(t *testing.T) {
	const workers = 64
	r := New[int](Config{})
	shares := make(map[*Worker[int]]int)
	var links []*stub
	for range workers {
		w, link := join(r, Identity{})
		shares[w], links = 0, append(links, link)
	}
	for _, behind := range []bool{false, true, false} {
		for _, link := range links {
			link.behind = behind
		}
		var last *Worker[int]
		turn, longest := 0, 0
		for i := range 20_000 {
			w := r.Pick(new(Ticket), 0)
			if shares[w]++; w != last {
				last, turn = w, 0
			}
			turn++
			longest = max(longest, turn)
			if i%97 > 0 {
				continue
			}
			// The backlog may end at any message.
			all := slices.Collect(maps.Values(shares))
			if most, least := slices.Max(all), slices.Min(all); most-least > 1+most/turnShare {
				t.Fatalf("behind %v: after %d messages the shares go from %d to %d", behind, i, least, most)
			}
		}
		if want := 1 + count(behind)*(TurnLength(workers)-1); longest != want {
			t.Errorf("behind %v: the longest turn had %d messages, want %d", behind, longest, want)
		}
	}
}

func TestABurstAfterAQuietSpellIsSpreadEvenly(t *testing.T) {
	const workers = 100
	r := New[int](Config{})
	for range workers {
		_, link := join(r, Identity{})
		link.behind = true
	}
	for range 100_000 {
		r.Pick(new(Ticket), 0)
	}
	r.Tick(time.Second)
	r.Tick(time.Second)
	reached := make(map[*Worker[int]]bool)
	for range workers {
		reached[r.Pick(new(Ticket), 0)] = true
	}
	if len(reached) != workers {
		t.Errorf("%d messages reached %d workers", workers, len(reached))
	}
}

func TestASuccessFromBeforeAnOutageProvesNothing(t *testing.T) {
	r := New[int](Config{MaxDeliveries: 2})
	w, _ := join(r, Identity{Kind: Tracked, Instance: 1})
	messages := make([]Message[int], 10)
	for i := range messages {
		messages[i].Order = uint64(i + 1)
		r.Pick(&messages[i].Ticket, 0)
	}
	r.Finish(w, &messages[9].Ticket)
	r.Nack(w, messages[0], nil, "", NoVerdict)
	r.Tick(minPause)
	if again, _, ok := r.Next(); !ok || r.Nack(w, again, nil, "", NoVerdict) != nil {
		t.Errorf("sent again: %v; it must then not be rejected", ok)
	}
}

func TestAKeyThatCannotLeaveAWorkersLeftoversGoesOnFlowing(t *testing.T) {
	r := New[int](Config{})
	r.EndStart()
	id := Identity{Kind: Tracked, Instance: 1, Limit: math.MaxInt}
	w, _ := join(r, id)
	m := Message[int]{Ticket: Ticket{Order: 1, Set: claim.Set{Key: 1}, Ordered: true}}
	r.Pick(&m.Ticket, 0)
	r.Return(w, []Message[int]{m}, true)
	r.Leave(w, Closed)
	r.Report(r.Join(id, new(stub)), everyKey)
	r.Add(Message[int]{Ticket: Ticket{Order: 2, Set: claim.Set{Key: 1}, Ordered: true}})
	first, _, _ := r.Next()
	second, _, _ := r.Next()
	r.Nack(w, first, []*Ticket{&second.Ticket}, "", NoVerdict)
	r.Return(w, []Message[int]{second}, false)
	r.Tick(minPause)
	if _, to, _ := r.Next(); to != w {
		t.Error("the key stands still")
	}
}
