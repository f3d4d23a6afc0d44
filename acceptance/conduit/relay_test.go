//go:build unix

package conduit

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// At one small batch a second, these records would take many minutes.
func TestConduitRelayUnderV2GathersLargeBatches(t *testing.T) {
	t.Parallel()
	const trickle, total = 300, 3000
	in, out := harness.IPCURL(t), harness.IPCURL(t)
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": out})).start(t)
	relay := newConduit(t, conduit.Pipeline(conduit.SP(harness.Settings{"urls": in}), conduit.SP(harness.Settings{"urls": out})), v2Engine).start(t)
	push, done := harness.DialPush(t, in, spcore.PushConfig{Acks: spcore.AcksRequired}), resultsOf(worker)
	harness.SendNumbers(t, push, 0, 1)
	done.reach(t, 1)
	for i, tick := 1, time.Tick(5*time.Millisecond); i < trickle; i++ {
		<-tick
		harness.SendNumbers(t, push, i, i+1)
	}
	harness.SendNumbers(t, push, trickle, total)
	done.reach(t, total)
	harness.ExpectInOrder(t, done.All(), total)
	relay.stop(t)
	worker.stop(t)
}

// A relay is restarted, with an empty temporary directory, while its journal has the
// only copy of a key's first records. The key must stay with it until those are delivered.
func TestConduitRelayWithAJournalKeepsAKeyThroughARestart(t *testing.T) {
	for name, c := range map[string]struct {
		args          []string
		rounds        int // of acks before the restart
		kill, journal bool
		toggle        bool // the source's journal is added or taken away at the restart
	}{
		"killed after its first records":      {rounds: 1, kill: true},
		"stopped later":                       {rounds: 2},
		"v2, stopped after its first records": {args: []string{v2Engine}, rounds: 1},
		"v2, killed later":                    {args: []string{v2Engine}, rounds: 2, kill: true},
		"with a journal at its source too":    {rounds: 1, kill: true, journal: true},
		"given a journal at its source":       {rounds: 2, toggle: true},
		"with its source's journal removed":   {rounds: 2, journal: true, toggle: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			is, in, out, elsewhere := is.New(t), harness.IPCURL(t), harness.IPCURL(t), harness.IPCURL(t)
			pipeline := func(journal bool) string {
				source := harness.Settings{"urls": in}
				if journal {
					source["journal.dir"] = "in"
				}
				text := conduit.Pipeline(conduit.SP(source), conduit.SP(harness.Settings{"urls": out, "journal.dir": "out"}))
				return strings.Replace(text, "id: p\n", "id: prod:a\n", 1)
			}
			relay := newConduit(t, pipeline(c.journal), c.args...).start(t)
			push := harness.DialPush(t, in, spcore.PushConfig{Acks: spcore.AcksRequired, Grace: time.Hour})
			sent := 0
			send := func() {
				is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Key: []byte("a"), Data: []byte(strconv.Itoa(sent))}))
				sent++
			}
			for range c.rounds {
				send()
				is.NoErr(push.Flush(kit.Context(t)))
			}
			other := harness.StartWorker(t, harness.Settings{"urls": elsewhere}, harness.Pipeline{})
			is.NoErr(push.Dial(elsewhere))
			is.NoErr(push.WaitPeers(kit.Context(t), 2))

			if c.kill {
				relay.KillAll()
			} else {
				relay.stop(t)
			}
			kit.Eventually(t, "the relay is gone", func() bool { return len(push.Stats().Peers) == 1 })
			send()
			relay.config.Env, relay.config.Pipeline = []string{"TMPDIR=" + kit.ShortDir(t)}, pipeline(c.journal != c.toggle)
			relay.start(t)
			for range 3 {
				is.NoErr(push.Flush(kit.Context(t)))
				send()
			}
			is.NoErr(push.Flush(kit.Context(t)))
			is.Equal(len(other.All()), 0)

			harness.ExpectInOrder(t, harness.StartWorker(t, harness.Settings{"urls": out}, harness.Pipeline{}).AwaitDistinct(t, sent), sent)
			// Each try that goes to the relay ties the key to it for another moment.
			for tick, ctx := time.Tick(3*time.Second), kit.Context(t); len(other.All()) == 0; <-tick {
				is.NoErr(ctx.Err())
				send()
			}
			is.Equal(relay.log.Count("undo newer changes"), 0)
		})
	}
}
