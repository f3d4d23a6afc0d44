//go:build unix

package conduit

import (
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
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

// schemaCopy is examples/postgres at work on a schema with constraints.
type schemaCopy struct {
	// dir has schema.sql and load.sql, and tables is the source's setting.
	dir, tables string
	args        []string
	// edit, if set, changes the sender's pipeline.
	edit func(string) string

	source, target     postgres.Database
	address, statusURL string
	sender             *realConduit
	workers            []*realConduit
	cable              *kit.Cable // the first worker's
}

func shop(args ...string) *schemaCopy {
	return &schemaCopy{dir: "../../examples/postgres", tables: "customers,products,orders,lines", args: args}
}

func kinds(args ...string) *schemaCopy {
	return &schemaCopy{dir: "testdata/kinds", tables: "Users,regions,orders,lines,folders,stays,events_0,events_1", args: args}
}

var tablesLine = regexp.MustCompile(`tables: .*`)

func (c *schemaCopy) file(t testing.TB, name string) string {
	text, err := os.ReadFile(filepath.Join(c.dir, name))
	harness.Check(t, err)
	return string(text)
}

func (c *schemaCopy) create(t testing.TB, delay time.Duration) {
	server, schema := startPostgres(t), c.file(t, "schema.sql")
	c.source, c.target = server.Create(t, "source", schema), server.Create(t, "target", schema+postgres.DelayWrites(delay))
}

// start returns once the workers are linked and the sender follows the tables.
func (c *schemaCopy) start(t testing.TB, workers int, delay time.Duration) *schemaCopy {
	if c.source.URL == "" {
		c.create(t, delay)
	}
	c.address, c.statusURL = kit.FreeAddress(t), "ipc://"+filepath.Join(kit.ShortDir(t), "status")
	sender := tablesLine.ReplaceAllString(postgresExample(t, "sender.yaml"), "tables: "+c.tables) + "          status.url: " + c.statusURL + "\n"
	if c.edit != nil {
		sender = c.edit(sender)
	}
	c.sender, c.cable = c.run(t, sender, c.address), kit.NewCable(t, c.address)
	for i := range workers {
		address := c.address
		if i == 0 {
			address = c.cable.Address
		}
		c.workers = append(c.workers, c.run(t, postgresExample(t, "worker.yaml"), address, "NAME="+strconv.Itoa(i)))
	}
	for _, worker := range c.workers {
		worker.log.Await(t, "link up")
	}
	c.source.AwaitReplication(t, 1)
	return c
}

func (c *schemaCopy) run(t testing.TB, pipeline, address string, env ...string) *realConduit {
	started := newConduit(t, exampleAddress.ReplaceAllString(pipeline, address), c.args...)
	started.config.Env = append([]string{"SOURCE_URL=" + c.source.URL, "TARGET_URL=" + c.target.URL}, env...)
	return started.start(t)
}

func (c *schemaCopy) writes(t testing.TB) int {
	n, err := strconv.Atoi(c.target.Run(t, "SELECT last_value FROM writes")[0])
	harness.Check(t, err)
	return n
}

// awaitWrites returns once so many more writes have been tried.
func (c *schemaCopy) awaitWrites(t testing.TB, n int) {
	n += c.writes(t)
	kit.Eventually(t, fmt.Sprint(n, " writes are made"), func() bool { return c.writes(t) >= n })
}

// expectEqual waits until the tables are equal and the sender has nothing left, and returns its status.
func (c *schemaCopy) expectEqual(t *testing.T) (status observe.Status) {
	t.Helper()
	var all string
	for table := range strings.SplitSeq(c.tables, ",") {
		all += fmt.Sprintf("SELECT '%s', * FROM %[1]q ORDER BY id;", table)
	}
	want := c.source.Run(t, all)
	var got []string
	defer func() {
		if t.Failed() {
			t.Logf("missing rows: %.2000s", fmt.Sprint(slices.DeleteFunc(want, func(row string) bool { return slices.Contains(got, row) })))
		}
	}()
	tick := time.Tick(200 * time.Millisecond)
	isEqual := func() bool { got = c.target.Run(t, all); return slices.Equal(got, want) }
	kit.Within(t, 3*time.Minute, "the tables are equal", func() bool { <-tick; return isEqual() })
	status = harness.AwaitStatus(t, c.statusURL, "that the repeats are over too", func(s observe.Status) bool { <-tick; return s.Backlog == 0 && isEqual() })
	is.New(t).True(status.Journal == nil || status.Journal.Refused == 0)
	return status
}

func expectNoFailureAndNoRepeat(t *testing.T, status observe.Status) {
	t.Helper()
	for _, peer := range status.Peers {
		is.New(t).Equal([]uint64{peer.Failed, peer.Redelivered}, []uint64{0, 0})
	}
}

func TestConstraintsHoldWithNoFault(t *testing.T) {
	for name, c := range map[string]*schemaCopy{"shop v1": shop(), "shop v2": shop(v2Engine), "kinds v1": kinds(), "kinds v2": kinds(v2Engine)} {
		t.Run(name, func(t *testing.T) {
			c.start(t, 3, time.Millisecond).source.Run(t, c.file(t, "load.sql"))
			status := c.expectEqual(t)
			expectNoFailureAndNoRepeat(t, status)
			for _, peer := range status.Peers {
				is.New(t).True(peer.Acked > 0)
			}
			is.New(t).Equal(c.sender.log.Count(`"level":"warn"`, `"collection"`), strings.Count(c.tables, "stays")) // its exclusion constraint
		})
	}
}

func TestConstraintsHoldThroughFaults(t *testing.T) {
	for name, c := range map[string]*schemaCopy{"shop v1": shop(), "shop v2": shop(v2Engine), "kinds v1": kinds()} {
		t.Run(name, func(t *testing.T) {
			c.start(t, 3, 5*time.Millisecond).source.Run(t, "\\set orders 1000\n"+c.file(t, "load.sql"))
			for _, fault := range []func(){
				func() { c.workers[1].KillAll(); c.workers[1].start(t) },
				func() { c.sender.KillAll(); c.sender.start(t) },
				func() {
					c.cable.Pull()
					c.workers[0].log.Await(t, "dial failed", "closed the connection")
					c.cable.Plug()
				},
			} {
				c.awaitWrites(t, 200)
				fault()
			}
			for _, worker := range c.workers {
				worker.reconfigure(t, "")
			}
			t.Log("obsolete:", c.expectEqual(t).Obsolete)
			for _, stopped := range append(c.workers, c.sender) {
				is.New(t).Equal(stopped.log.Count("worker failed")+stopped.log.Count("the pipeline is not acking"), 0)
			}
		})
	}
}

func TestThePrintedCatalogServesAsText(t *testing.T) {
	c := kinds()
	c.create(t, 0)
	printed := harness.StartProgram(t, harness.Binary(), "constraints", c.target.URL)
	is.New(t).Equal(printed.ExitStatus(t), 0)
	c.edit = func(sender string) string {
		return withoutCatalog(sender) + "          routing.constraints: " + strconv.Quote(printed.Out.String()) + "\n"
	}
	c.start(t, 3, 0).source.Run(t, c.file(t, "load.sql"))
	expectNoFailureAndNoRepeat(t, c.expectEqual(t))
}

// handOver has users register, leave, and others register their addresses.
const handOver = `DO $$ BEGIN FOR n IN 1..300 LOOP
	DELETE FROM customers WHERE email = 'user' || n % 10;
	INSERT INTO customers VALUES (n, 'user' || n % 10, '');
	COMMIT;
END LOOP; END $$`

var catalogLine = regexp.MustCompile(` *routing.catalog: .*\n`)

func withoutCatalog(sender string) string { return catalogLine.ReplaceAllString(sender, "") }

func TestAnAddressIsHandedOverWithNeitherSetting(t *testing.T) {
	c := shop()
	c.edit = withoutCatalog
	c.start(t, 3, time.Millisecond).source.Run(t, handOver)
	c.expectEqual(t)
	is.New(t).Equal(c.sender.log.Count("set routing.catalog"), 1)
}

func TestAConstraintThatIsAddedIsFollowed(t *testing.T) {
	c := shop().start(t, 3, time.Millisecond)
	c.target.Run(t, "ALTER TABLE customers DROP CONSTRAINT customers_email_key")
	for n, changes := range []string{"ALTER TABLE customers ADD UNIQUE (email)", "SELECT"} {
		kit.Eventually(t, "the sender has seen the change", func() bool {
			c.source.Run(t, "INSERT INTO products VALUES (0, '', 0) ON CONFLICT (id) DO UPDATE SET stock = products.stock + 1")
			return c.sender.log.Count("constraints have changed") > n
		})
		c.target.Run(t, changes)
	}
	c.source.Run(t, handOver)
	expectNoFailureAndNoRepeat(t, c.expectEqual(t))
}

// A snapshot may bring children long before their parents, so the manual has the workers write it as a replica.
func TestASnapshotIsCopiedAsAReplica(t *testing.T) {
	c := shop()
	c.create(t, 0)
	c.load(t, 1000)
	c.target.URL += "&options=-c%20session_replication_role%3Dreplica"
	c.start(t, 3, 0).expectEqual(t)
}

func TestAnUnsetCatalogIsReported(t *testing.T) {
	c := shop()
	c.edit = func(sender string) string { return strings.Replace(sender, "${TARGET_URL}", "${NOT_SET}", 1) }
	c.start(t, 0, 0).sender.log.Await(t, "routing.catalog is empty")
}

func TestAWorkerThatBatchesUnderV2IsToldWhyItIsSlow(t *testing.T) {
	c := shop(v2Engine).start(t, 1, 0)
	c.workers[0].reconfigure(t, "          sdk.batch.size: 100\n          sdk.batch.delay: 100ms\n")
	c.load(t, 50)
	c.workers[0].log.Await(t, "set batchSize")
}

func (c *schemaCopy) load(t testing.TB, orders int) {
	c.source.Run(t, fmt.Sprintf("\\set orders %d\n%s", orders, c.file(t, "load.sql")))
}
