//go:build unix

package acceptance

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

// tableCopy is examples/postgres at work.
type tableCopy struct {
	source, target postgres.Database
	address        string // the sender's
	args           []string
	sender         *realConduit
	workers        []*realConduit
}

// noteSetbacks has the copy note each write that is older than the one before it.
const noteSetbacks = `
	CREATE TABLE setbacks (id bigint);
	CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO setbacks VALUES (NEW.id); RETURN NEW; END';
	CREATE TRIGGER note AFTER UPDATE ON accounts FOR EACH ROW WHEN (NEW.balance < OLD.balance) EXECUTE FUNCTION note();`

func postgresExample(t *testing.T, file string) string {
	text, err := os.ReadFile(filepath.Join("..", "examples", "postgres", file))
	check(t, err)
	return string(text)
}

func startPostgres(t *testing.T) *postgres.Server {
	if conduit.Find() == "" {
		t.Skip("no Conduit in CONDUIT or on PATH")
	}
	return postgres.Start(t)
}

// startTableCopy returns once the workers are linked and the sender follows the table.
func startTableCopy(t *testing.T, workers int, args ...string) *tableCopy {
	server, schema := startPostgres(t), postgresExample(t, "schema.sql")
	c := &tableCopy{
		source: server.Create(t, "shop", schema), target: server.Create(t, "shop_copy", schema+noteSetbacks),
		address: kit.FreeAddress(t), args: args,
	}
	c.sender = c.start(t, "sender.yaml", c.address, "SOURCE_URL="+c.source.URL)
	for range workers {
		c.addWorker(t, c.address)
	}
	for _, worker := range c.workers {
		worker.log.Await(t, "link up")
	}
	c.source.AwaitReplication(t, 1)
	return c
}

func (c *tableCopy) start(t *testing.T, file, address string, env ...string) *realConduit {
	started := newConduit(t, exampleAddress.ReplaceAllString(postgresExample(t, file), address), c.args...)
	started.config.Env = env
	return started.start(t)
}

// addWorker starts a worker that dials address: the sender's, or a proxy's.
func (c *tableCopy) addWorker(t *testing.T, address string) {
	c.workers = append(c.workers, c.start(t, "worker.yaml", address, "TARGET_URL="+c.target.URL, "WORKER="+strconv.Itoa(len(c.workers))))
}

// awaitUpdates returns while the workers are in the middle of load.sql.
func (c *tableCopy) awaitUpdates(t *testing.T) {
	kit.Eventually(t, "an update is written", func() bool {
		return len(c.target.Run(t, "SELECT 1 FROM accounts WHERE balance > 0 LIMIT 1")) > 0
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
	for tick, ctx := time.Tick(200*time.Millisecond), kit.Context(t); difference() != ""; <-tick {
		if ctx.Err() != nil {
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

func TestExamplePostgres(t *testing.T) {
	const workers = 1
	// A fault strikes during the load, and leaves every Conduit running.
	for name, fault := range map[string]func(t *testing.T, c *tableCopy){
		"no fault": nil,
	} {
		t.Run(name, func(t *testing.T) {
			c := startTableCopy(t, workers)
			c.source.Run(t, postgresExample(t, "load.sql"))
			if fault != nil {
				c.awaitUpdates(t)
				fault(t, c)
			}
			c.expectEqual(t)
			if fault == nil { // only a fault may repeat records
				is.New(t).Equal(len(c.target.Run(t, "SELECT id FROM setbacks")), 0)
			}
		})
	}
}
