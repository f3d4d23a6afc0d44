package destination_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/conduitio/conduit-commons/config"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/tables"
)

// eachSeed gives test a random schema and history. SP_TEST_SEEDS asks for more than a quick run has.
func eachSeed(t *testing.T, test func(t *testing.T, seed uint64, c *copier)) {
	seeds, _ := strconv.Atoi(os.Getenv("SP_TEST_SEEDS"))
	for seed := range uint64(max(seeds, 12)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			schema := tables.RandomSchema(rng)
			test(t, seed, &copier{
				history:  tables.RandomHistory(rng, schema, 500, []int{8, 20, 60}[seed%3]),
				settings: config.Config{"routing.constraints": schema.Text(seed%5 != 0)},
				batch:    []int{1, 1, 1, 20}[seed%4], noOldRows: seed%7 == 6,
			})
		})
	}
}

func TestRandomSchemasAreCopiedWithNoFailureAndNoRepeat(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64, c *copier) {
		c.run(t, seed, 4, nil)
		c.expectEqual(t)
		is.New(t).Equal([]int{c.failures, c.writes}, []int{0, len(c.history.Changes)})
	})
}

func TestRandomSchemasAreCopiedThroughFaults(t *testing.T) {
	for name, fault := range map[string]func(*copier){
		"worker killed":      func(c *copier) { c.restartWorker(c.random(len(c.workers))) },
		"all workers killed": killAllWorkers,
		"sender killed":      (*copier).restartSender,
		"deadlock": func(c *copier) {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.interfere = func(int) error { c.interfere = nil; return errDeadlock }
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, func(t *testing.T, seed uint64, c *copier) {
				c.run(t, seed, 3, func() {
					for _, writes := range []int{50 + c.random(150), 250 + c.random(200)} {
						c.await("a fault is due", func() bool { return c.writes >= writes || c.acked == len(c.history.Changes) })
						fault(c)
					}
				})
				c.expectEqual(t)
			})
		})
	}
}

var users = tables.Schema{{Name: "users", Uniques: []tables.Unique{tables.UniqueOn("email")}}}

// script makes a history from statements, all of which must be valid.
type script struct {
	tables.History
	t *testing.T
}

func newScript(t *testing.T, schema tables.Schema) *script {
	return &script{tables.NewHistory(schema), t}
}

// put writes a row with one more column than its ID.
func (s *script) put(table string, id int, column string, value any) {
	is.New(s.t).True(s.Try(tables.Change{Table: table, ID: id, After: tables.Row{"id": id, column: value}}))
}

func (s *script) remove(table string, id int) {
	is.New(s.t).True(s.Try(tables.Change{Table: table, ID: id}))
}

// handovers has users leave, and others register their addresses.
func handovers(t *testing.T, addresses int) tables.History {
	s := newScript(t, users)
	for id := range 400 {
		if id >= addresses {
			s.remove("users", id-addresses)
		}
		s.put("users", id, "email", fmt.Sprint("user", id%addresses))
	}
	return s.History
}

// swaps has users swap their addresses by way of one of so many spare ones.
func swaps(t *testing.T, people, spares int) tables.History {
	s, rng := newScript(t, users), rand.New(rand.NewPCG(0, 0))
	for id := range people {
		s.put("users", id, "email", fmt.Sprint("user", id))
	}
	for n := range 250 {
		pair := rng.Perm(people)
		first, second := s.Result.Rows["users"][pair[0]]["email"], s.Result.Rows["users"][pair[1]]["email"]
		s.put("users", pair[0], "email", fmt.Sprint("spare", n%spares))
		s.put("users", pair[1], "email", first)
		s.put("users", pair[0], "email", second)
	}
	return s.History
}

func killAllWorkers(c *copier) {
	for i := range c.workers {
		c.restartWorker(i)
	}
}

func TestUniqueValuesChangeHandsThroughKills(t *testing.T) {
	for name, history := range map[string]tables.History{
		"one address": handovers(t, 1), "twenty addresses": handovers(t, 20), "swaps of a few": swaps(t, 4, 1), "swaps of many": swaps(t, 50, 250),
	} {
		for fault, strike := range map[string]func(*copier){"workers": killAllWorkers, "sender": (*copier).restartSender} {
			t.Run(name+"/"+fault, func(t *testing.T) {
				c := &copier{history: history, settings: config.Config{"routing.constraints": users.Text(true)}}
				c.run(t, 0, 3, func() {
					c.await("a fault is due", func() bool { return c.writes > 350 })
					strike(c)
				})
				c.expectEqual(t)
				is.New(t).Equal(c.log.Count("routing.catalog"), 0)
			})
		}
	}
}

func TestAnAddressIsHandedOverWithNeitherSetting(t *testing.T) {
	c := &copier{history: handovers(t, 20)}
	c.run(t, 0, 3, nil)
	c.expectEqual(t)
	is.New(t).Equal(c.log.Count(`"warn"`, "routing.catalog"), 1)
}

var family = tables.Schema{
	{Name: "users"},
	{Name: "orders", Keys: []tables.ForeignKey{{From: []string{"user"}, Parent: "users", To: []string{"id"}, OnDelete: "cascade", OnUpdate: "no action"}}},
	{Name: "lines", Keys: []tables.ForeignKey{{From: []string{"order"}, Parent: "orders", To: []string{"id"}, OnDelete: "cascade", OnUpdate: "no action"}}},
}

// merger has an order move to another user, and its first user leave.
func merger(t *testing.T) (h tables.History, move int) {
	s := newScript(t, family)
	s.put("users", 1, "name", "")
	s.put("users", 2, "name", "")
	s.put("orders", 1, "user", 1)
	s.put("lines", 1, "order", 1)
	for range 300 {
		s.put("orders", 1, "user", 1)
	}
	s.put("orders", 1, "user", 2)
	s.remove("users", 1)
	return s.History, len(s.Changes) - 2
}

func TestACascadeWaitsForAMoveThatFails(t *testing.T) {
	history, move := merger(t)
	c := &copier{history: history, settings: config.Config{"routing.constraints": family.Text(true)}}
	c.interfere = func(index int) error {
		if index != move {
			return nil
		}
		c.interfere = nil
		return errDeadlock
	}
	c.run(t, 0, 1, nil)
	c.expectEqual(t)
}

// A source with deferred constraints can report them in this order.
func TestAChildThatComesBeforeItsParentIsPostponed(t *testing.T) {
	s := newScript(t, family)
	for id := range 500 {
		s.put("users", id, "name", "")
		s.put("orders", id, "user", id)
	}
	s.Changes[100], s.Changes[101] = s.Changes[101], s.Changes[100]
	c := &copier{history: s.History, batch: 20, settings: config.Config{"routing.constraints": family.Text(true)}}
	c.run(t, 0, 3, nil)
	c.expectEqual(t)
}

func TestABadRowIsRefusedEvenIfALaterChangeReplacesIt(t *testing.T) {
	for _, settings := range []config.Config{nil, {"routing.constraints": users.Text(true)}} {
		s := newScript(t, users)
		for n := range 1000 {
			s.put("users", n%500, "email", n)
		}
		c := &copier{history: s.History, settings: settings}
		c.interfere = func(index int) error { return map[int]error{7: errors.New("it violates a check")}[index] }
		c.run(t, 0, 3, nil)
		is := is.New(t)
		is.Equal(slices.Collect(maps.Keys(c.refused)), []int{7})
		is.Equal(c.log.Count("routing.catalog"), 0)
	}
}

func TestARepeatedCascadeThatMayLoseRowsIsReported(t *testing.T) {
	history, _ := merger(t)
	s := &script{history, t}
	s.put("users", 1, "name", "")
	s.put("orders", 1, "user", 1)
	for warnings, history := range []tables.History{history, s.History} {
		c := &copier{history: history, settings: config.Config{"routing.constraints": family.Text(true)}}
		c.run(t, 0, 2, nil)
		c.expectEqual(t)
		is.New(t).Equal(c.log.Count("compare their table"), warnings)
	}
}

func TestAValueThatTheTargetHasElsewhereIsRefusedWithAdvice(t *testing.T) {
	s := newScript(t, users)
	for n := range 1000 {
		s.put("users", n, "email", n)
	}
	c := &copier{history: s.History, settings: config.Config{"routing.constraints": users.Text(true)}}
	c.interfere = func(index int) error { return map[int]error{7: tables.ErrUnique}[index] }
	c.run(t, 0, 3, nil)
	is := is.New(t)
	is.Equal(slices.Collect(maps.Keys(c.refused)), []int{7})
	is.Equal(c.log.Count("another row there has its value"), 1)
}

func TestARowIsNotReplacedByOneWhoseKeyOnlyLooksAlike(t *testing.T) {
	s := newScript(t, users)
	for n := range 1000 {
		s.put("users", n, "email", n)
	}
	c := &copier{history: s.History, settings: config.Config{"routing.constraints": users.Text(true)}, keys: map[int]string{7: "ab", 8: "AB"}}
	c.interfere = func(index int) error { return map[int]error{7: tables.ErrUnique}[index] }
	c.run(t, 0, 3, nil)
	is.New(t).Equal(slices.Collect(maps.Keys(c.refused)), []int{7})
}
