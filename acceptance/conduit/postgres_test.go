//go:build unix

package conduit

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

// tableCopy is the pipelines of examples/postgres at work on one table, with neither catalog nor journal.
type tableCopy struct {
	source, target postgres.Database
	address        string // the sender's
	args           []string
	// restarts is set if the workers lack the lines with which they hand failures back.
	restarts bool
	sender   *realConduit
	workers  []*realConduit
	cable    *kit.Cable // the first worker's
}

var (
	//go:embed testdata/accounts/schema.sql
	accountsSchema string
	//go:embed testdata/accounts/load.sql
	accountsLoad string
)

var handBackLines = regexp.MustCompile(`    dead-letter-queue:\n(      .*\n)+`)

// restartTimeout allows for several restarts of a worker's pipeline. After a failed
// write, Conduit can wait a minute for its builtin destination to stop.
const restartTimeout = 6 * time.Minute

// noteSetbacks has the copy note each write that is older than the one before it.
const noteSetbacks = `
	CREATE TABLE setbacks (id bigint);
	CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO setbacks VALUES (NEW.id); RETURN NEW; END';
	CREATE TRIGGER note AFTER UPDATE ON accounts FOR EACH ROW WHEN (NEW.balance < OLD.balance) EXECUTE FUNCTION note();`

// slowWrites keeps the workers busy for some seconds, so that a fault finds them at work.
const slowWrites = `
	CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.004); RETURN NEW; END';
	CREATE TRIGGER dawdle BEFORE INSERT ON accounts FOR EACH ROW EXECUTE FUNCTION dawdle();`

func postgresExample(t testing.TB, file string) string {
	text, err := os.ReadFile(filepath.Join("../..", "examples", "postgres", file))
	harness.Check(t, err)
	return string(text)
}

func startPostgres(t testing.TB) *postgres.Server {
	harness.NeedConduit(t)
	return postgres.Start(t)
}

// startTableCopy returns once the workers are linked and the sender follows the table.
func startTableCopy(t *testing.T, workers int, c *tableCopy) *tableCopy {
	server, schema := startPostgres(t), accountsSchema
	c.source, c.target = server.Create(t, "shop", schema), server.Create(t, "shop_copy", schema+noteSetbacks+slowWrites)
	c.address = kit.FreeAddress(t)
	c.sender = c.start(t, "sender.yaml", c.address, "SOURCE_URL="+c.source.URL)
	c.cable = kit.NewCable(t, c.address)
	c.addWorker(t, c.cable.Address)
	for range workers - 1 {
		c.addWorker(t, c.address)
	}
	for _, worker := range c.workers {
		worker.log.Await(t, "link up")
	}
	c.source.AwaitReplication(t, 1)
	return c
}

func (c *tableCopy) start(t *testing.T, file, address string, env ...string) *realConduit {
	pipeline := exampleAddress.ReplaceAllString(postgresExample(t, file), address)
	if file == "sender.yaml" {
		pipeline, _, _ = strings.Cut(tablesLine.ReplaceAllString(pipeline, "tables: accounts"), "          #")
	}
	if c.restarts {
		pipeline = handBackLines.ReplaceAllString(pipeline, "")
	}
	if file == "sender.yaml" && slices.Contains(c.args, v2Engine) { // which needs a journal to be fast
		pipeline += "          journal.dir: journal\n          journal.sync: 500ms\n"
	}
	started := newConduit(t, pipeline, c.args...)
	started.config.Env = env
	return started.start(t)
}

// addWorker starts a worker that dials address: the sender's, or a proxy's.
func (c *tableCopy) addWorker(t *testing.T, address string) {
	c.workers = append(c.workers, c.start(t, "worker.yaml", address, "TARGET_URL="+c.target.URL, "NAME="+strconv.Itoa(len(c.workers))))
}

// awaitUpdates returns while the workers are in the middle of load.sql.
func (c *tableCopy) awaitUpdates(t *testing.T) {
	kit.Eventually(t, "a fifth of the updates are written", func() bool {
		return c.target.Run(t, "SELECT coalesce(sum(balance), 0) > 600 FROM accounts")[0] == "t"
	})
}

// expectEqual waits until the tables are equal, stops the Conduits so that no
// late write can follow, and compares again.
func (c *tableCopy) expectEqual(t *testing.T) {
	t.Helper()
	// Without a last row, the copy would be equal already before the rows that come and go.
	c.source.Run(t, "INSERT INTO accounts VALUES (0, 'last', 0)")
	const all = "SELECT * FROM accounts ORDER BY id"
	want := c.source.Run(t, all)
	is.New(t).Equal(len(want), 101)
	difference := func() string {
		got := c.target.Run(t, all)
		if slices.Equal(got, want) {
			return ""
		}
		wrong := slices.DeleteFunc(slices.Clone(got), func(row string) bool { return slices.Contains(want, row) })
		return fmt.Sprintf("the copy has %d rows of %d, and %d are wrong: %q", len(got), len(want), len(wrong), wrong[:min(len(wrong), 10)])
	}
	for tick, start := time.Tick(200*time.Millisecond), time.Now(); difference() != ""; <-tick {
		if time.Since(start) > restartTimeout {
			t.Fatal(difference())
		}
	}
	c.sender.stop(t)
	for _, worker := range c.workers {
		worker.stop(t)
	}
	if text := difference(); text != "" {
		t.Fatal("after the stop, " + text)
	}
}

func TestATableIsCopiedInOrder(t *testing.T) {
	// A fault strikes during the load, and leaves every Conduit running.
	faults := map[string]func(t *testing.T, c *tableCopy){
		"no fault":     nil,
		"worker added": func(t *testing.T, c *tableCopy) { c.addWorker(t, c.address) },
		"worker killed": func(_ *testing.T, c *tableCopy) {
			c.workers[0].KillAll()
			c.workers = c.workers[1:]
		},
		"worker killed and restarted": func(t *testing.T, c *tableCopy) { c.workers[0].Kill(); c.workers[0].start(t) },
		"worker stopped": func(t *testing.T, c *tableCopy) {
			c.workers[0].stop(t)
			c.workers = c.workers[1:]
		},
		"link cut": func(t *testing.T, c *tableCopy) {
			c.cable.Pull()
			c.workers[0].log.Await(t, "dial failed", "closed the connection")
			c.cable.Plug()
		},
		"link cut for good": func(_ *testing.T, c *tableCopy) { c.cable.Pull() },
		"sender killed":     func(t *testing.T, c *tableCopy) { c.sender.KillAll(); c.sender.start(t) },
	}
	for engine, args := range map[string][]string{"v1": nil, "v2": {v2Engine}} {
		for name, fault := range faults {
			t.Run(engine+" "+name, func(t *testing.T) {
				c := startTableCopy(t, 3, &tableCopy{args: args})
				c.source.Run(t, accountsLoad)
				if fault != nil {
					c.awaitUpdates(t)
					fault(t, c)
				}
				c.expectEqual(t)
				if fault == nil || name == "worker added" { // only a fault may repeat records
					is.New(t).Equal(len(c.target.Run(t, "SELECT id FROM setbacks")), 0)
				}
			})
		}
	}
}

const deadLetters = "    dead-letter-queue: {plugin: 'builtin:file', settings: {path: dead.txt}, window-size: 0}\n"

// reconfigure restarts c with more lines at the end of its pipeline.
func (c *realConduit) reconfigure(t *testing.T, lines string) {
	c.stop(t)
	c.config.Pipeline += lines
	c.start(t)
}

func TestAnOutageOfTheTargetDeadLettersNothing(t *testing.T) {
	c := startTableCopy(t, 3, &tableCopy{restarts: true})
	c.sender.reconfigure(t, "          routing.key: '{{ (or .Payload.After .Payload.Before).owner }}'\n"+deadLetters)
	c.source.Run(t, accountsLoad)
	c.awaitUpdates(t)
	c.target.Run(t, "ALTER TABLE accounts RENAME TO away")
	kit.Within(t, restartTimeout, "workers have failed six times", func() bool { return c.sender.log.Count("worker failed") >= 6 })
	c.target.Run(t, "ALTER TABLE away RENAME TO accounts")
	c.expectEqual(t)
	is.New(t).Equal(c.sender.file("dead.txt"), "")
}

func TestARowThatTheTargetRefusesGoesToTheSendersDeadLetterQueue(t *testing.T) {
	c := startTableCopy(t, 3, &tableCopy{restarts: true})
	c.sender.reconfigure(t, deadLetters)
	c.target.Run(t, "ALTER TABLE accounts ADD CHECK (id <> 7 OR balance <> 13)")
	c.source.Run(t, accountsLoad)
	start := time.Now()
	kit.Within(t, restartTimeout, "a record is dead-lettered", func() bool { return c.sender.file("dead.txt") != "" })
	t.Logf("found in %s, after %d failures", time.Since(start), c.sender.log.Count("worker failed"))
	c.expectEqual(t)

	is, dead := is.New(t), c.sender.file("dead.txt")
	is.Equal(strings.Count(dead, "\n"), 1)
	is.Equal(c.sender.log.Count("add these lines", "protocol: nack"), 1)
	for _, part := range []string{"maxDeliveries", "LSN", "collection", "accounts", "worker-"} {
		is.True(strings.Contains(strings.ToLower(dead), strings.ToLower(part)))
	}
}
