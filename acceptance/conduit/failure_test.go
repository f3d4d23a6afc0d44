//go:build unix

package conduit

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const (
	senderJournal = "          journal.dir: journal\n"
	handsBack     = "dead-letter-queue: {plugin: 'standalone:sp', settings: {protocol: nack}, window-size: 0}"
	// dropConnections ends the target's connections, but for that of the test.
	dropConnections = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
)

// startJournaledCopy returns a copy whose sender has a journal, and whose target is quick. It also returns the journal's folder.
func startJournaledCopy(t *testing.T, workers int, args ...string) (*tableCopy, string) {
	c := startTableCopy(t, workers, &tableCopy{args: args})
	if len(args) == 0 {
		c.sender.reconfigure(t, senderJournal)
		c.source.AwaitReplication(t, 1)
	}
	c.target.Run(t, "DROP TRIGGER dawdle ON accounts")
	return c, filepath.Join(c.sender.config.Dir, "journal")
}

func (c *tableCopy) insert(t *testing.T, first, last int) {
	c.source.Run(t, fmt.Sprintf("INSERT INTO accounts SELECT n, 'owner', n FROM generate_series(%d, %d) n", first, last))
}

func (c *tableCopy) awaitRows(t *testing.T, n int) {
	t.Helper()
	kit.Within(t, restartTimeout, fmt.Sprint(n, " rows are written"), func() bool { return c.target.Run(t, "SELECT count(*) FROM accounts")[0] == fmt.Sprint(n) })
}

func TestWorkersHandBadRowsBackWithNoRestart(t *testing.T) {
	for name, tc := range map[string]struct {
		workers  int
		args     []string
		settings string
	}{
		"one worker":    {workers: 1},
		"three workers": {workers: 3},
		"v2":            {workers: 3, args: []string{v2Engine}},
		"batches":       {workers: 1, settings: "          sdk.batch.size: 100\n          sdk.batch.delay: 50ms\n"},
	} {
		t.Run(name, func(t *testing.T) {
			is := is.New(t)
			c, dir := startJournaledCopy(t, tc.workers, tc.args...)
			if tc.settings != "" {
				c.workers[0].reconfigure(t, tc.settings)
			}
			c.target.Run(t, "ALTER TABLE accounts ADD CONSTRAINT picky CHECK (balance % 100 <> 50)")
			start := time.Now()
			c.insert(t, 1, 2000)
			c.awaitRows(t, 1980)
			kit.Within(t, restartTimeout, "20 rows are refused", func() bool {
				state, _ := harness.JournalCommand(t, dir)
				return strings.Contains(state, "waiting 0\nrefused 20\n")
			})
			t.Log("done in", time.Since(start))
			for _, worker := range c.workers {
				is.Equal(worker.log.Count("restarting with backoff")+worker.log.Count("keep failing"), 0)
			}
			refused, _ := harness.JournalCommand(t, "--refused", dir)
			for i, line := range strings.Split(strings.TrimSpace(refused), "\n") {
				var got struct {
					Reason       string
					Key, Payload struct{ ID, Balance int }
				}
				is.NoErr(json.Unmarshal([]byte(line), &got))
				is.True(strings.Contains(got.Reason, `violates check constraint "picky"`))
				is.Equal([]int{got.Key.ID, got.Payload.Balance}, []int{100*i + 50, 100*i + 50})
			}

			c.source.Run(t, "UPDATE accounts SET balance = 1 WHERE id = 50")
			c.awaitRows(t, 1981)
			c.target.Run(t, "ALTER TABLE accounts DROP CONSTRAINT picky")
			_, status := harness.JournalCommand(t, "--resend", dir)
			is.Equal(status, 0)
			harness.AwaitJournal(t, dir, "waiting 0\nrefused 1")
			const all = "SELECT * FROM accounts ORDER BY id"
			is.Equal(c.target.Run(t, all), c.source.Run(t, all))
		})
	}
}

func TestTheSendersDeadLetterHasTheTargetsError(t *testing.T) {
	c := startTableCopy(t, 2, new(tableCopy))
	c.sender.reconfigure(t, deadLetters)
	c.source.AwaitReplication(t, 1)
	c.target.Run(t, "ALTER TABLE accounts ADD CONSTRAINT picky CHECK (id <> 7 OR balance <> 13)")
	c.source.Run(t, accountsLoad)
	c.expectEqual(t)
	is, dead := is.New(t), c.sender.file("dead.txt")
	is.Equal(strings.Count(dead, "\n"), 1)
	is.True(strings.Contains(dead, "violates check constraint"))
	is.Equal(c.sender.log.Count("add these lines"), 0)
}

func TestAWorkerThatHasLostItsConnectionIsRestarted(t *testing.T) {
	c, dir := startJournaledCopy(t, 1)
	c.insert(t, 1, 10)
	c.awaitRows(t, 10)
	c.target.Run(t, dropConnections)
	start := time.Now()
	c.insert(t, 11, 11)
	c.awaitRows(t, 11)
	t.Log("back in", time.Since(start))
	is.New(t).Equal(c.workers[0].log.Count("restarting with backoff"), 1)
	harness.AwaitJournal(t, dir, "waiting 0\nrefused 0")
}

func TestAWorkerThatCannotBeRestartedSaysSoAndTheOthersGoOn(t *testing.T) {
	c, dir := startJournaledCopy(t, 2, v2Engine)
	c.insert(t, 1, 10)
	c.awaitRows(t, 10)
	c.target.Run(t, dropConnections+" ORDER BY pid LIMIT 1")
	rows, tick := 10, time.Tick(100*time.Millisecond)
	kit.Eventually(t, "a worker says that it is broken", func() bool {
		<-tick
		c.insert(t, rows+1, rows+10)
		rows += 10
		return c.workers[0].log.Count("restart this Conduit")+c.workers[1].log.Count("restart this Conduit") == 1
	})
	c.awaitRows(t, rows)
	harness.AwaitJournal(t, dir, "waiting 0\nrefused 0")
}

func TestARecordThatCannotBeHandedBackIsNotAcked(t *testing.T) {
	for engine, args := range map[string][]string{"v1": nil, "v2": {v2Engine}} {
		t.Run(engine, func(t *testing.T) {
			const failing = `processors: [{id: fail, plugin: error, settings: {message: no good}}]`
			c := newConduit(t, conduit.Pipeline(jobsFile, resultsFile, handsBack, failing), args...).withJobs(t, "job\n")
			for run := 1; run <= 2; run++ { // the second run reads the record again
				before := c.log.Count("not from an sp source", "no good")
				c.start(t)
				kit.Eventually(t, "the dead letter fails", func() bool { return c.log.Count("not from an sp source", "no good") > before })
				c.KillAll()
			}
		})
	}
}

func TestAReplayedRowIsHandedBackToo(t *testing.T) {
	c := startTableCopy(t, 1, new(tableCopy))
	c.sender.reconfigure(t, senderJournal+"          routing: roundRobin\n")
	c.source.AwaitReplication(t, 1)
	worker := c.workers[0]
	worker.config.Pipeline = strings.Replace(worker.config.Pipeline, "mode: dial\n", "mode: dial\n"+senderJournal, 1)
	worker.reconfigure(t, "")
	c.target.Run(t, "ALTER TABLE accounts ADD CHECK (id <> 350)")
	c.insert(t, 1, 400)
	kit.Eventually(t, "a row is written", func() bool { return len(c.target.Run(t, "SELECT id FROM accounts")) > 0 })
	worker.KillAll()
	worker.start(t)
	c.awaitRows(t, 399)
	harness.AwaitJournal(t, filepath.Join(c.sender.config.Dir, "journal"), "waiting 0\nrefused 1")
}
