package destination_test

import (
	"fmt"
	"math/rand/v2"
	"os"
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
		"worker killed": func(c *copier) { c.restartWorker(c.random(len(c.workers))) },
		"all workers killed": func(c *copier) {
			for i := range c.workers {
				c.restartWorker(i)
			}
		},
		"sender killed": (*copier).restartSender,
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
	return &script{tables.History{Result: tables.Database{Schema: schema}}, t}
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

// swaps has users swap their addresses by way of a spare one.
func swaps(t *testing.T, seed uint64, people, spares int) tables.History {
	s, rng := newScript(t, users), rand.New(rand.NewPCG(seed, 0))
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
