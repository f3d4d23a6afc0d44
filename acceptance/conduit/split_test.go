//go:build unix

package conduit

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// startDirect returns once the pipeline has written a part of the shop's load, and has the rest still to do.
func (c *schemaCopy) startDirect(t *testing.T, pipeline string) *realConduit {
	c.create(t, 2*time.Millisecond)
	direct := c.run(t, pipeline, "")
	c.source.AwaitReplication(t, 1)
	c.load(t, 1000)
	c.awaitWrites(t, 300)
	c.statusURL = "ipc://" + filepath.Join(direct.config.Dir, "shop.status.sock")
	return direct
}

const restock = "UPDATE products SET stock = stock + 1;"

func TestASplitPipelineGoesOnThroughTwentyStops(t *testing.T) {
	for name, c := range map[string]*schemaCopy{"v1": shop(), "v2": shop(v2Engine)} {
		t.Run(name, func(t *testing.T) {
			is, one := is.New(t), c.startDirect(t, postgresExample(t, "shop.yaml")+deadLetters)
			one.stop(t)
			// A start from the beginning would write this customer again.
			c.target.Run(t, "ALTER TABLE customers ADD CHECK (id <> 1) NOT VALID")
			one.config.Pipeline = harness.Run(t, one.config.Dir, nil, harness.Binary(), "split", "pipelines/pipeline.yaml", "--workers", "3")
			for range 20 {
				before := c.writes(t)
				c.source.Run(t, restock)
				one.start(t)
				kit.Eventually(t, "the workers write", func() bool { return c.writes(t) >= before+50 })
				c.source.Run(t, strings.Repeat(restock, 3))
				one.stop(t)
			}
			one.start(t)
			c.expectEqual(t)
			harness.AwaitStatus(t, c.statusURL, "all workers", func(s observe.Status) bool { return len(s.Peers) == 3 })
			one.stop(t)
			is.Equal(one.file("dead.txt"), "")
		})
	}
}

func TestASplitForSeveralMachinesCopiesTheShop(t *testing.T) {
	c := shop()
	sender := c.startDirect(t, postgresExample(t, "shop.yaml"))
	sender.stop(t)
	harness.Run(t, sender.config.Dir, nil, harness.Binary(), "split", "pipelines/pipeline.yaml", "--url", harness.TCPURL(t), "--out", "spread")
	sender.config.Pipeline = sender.file("spread/sender.yaml")
	sender.start(t)
	for _, name := range []string{"a", "b"} {
		worker := newConduit(t, sender.file("spread/worker.yaml"))
		worker.config.Env = append([]string{"NAME=" + name}, sender.config.Env...)
		worker.start(t)
	}
	for _, peer := range c.expectEqual(t).Peers {
		is.New(t).True(peer.Acked > 0 && len(peer.PeerName) == 1)
	}
}

var readmeBlock = regexp.MustCompile("(?s)```(yaml|sh)\n(.*?)```")

// TestTheReadmeSpreadsAPipeline does what the README's section on that says.
func TestTheReadmeSpreadsAPipeline(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	harness.Check(t, err)
	_, section, _ := strings.Cut(string(readme), "\n## Spread a pipeline\n")
	section, _, _ = strings.Cut(section, "\n## ")
	is, c, blocks := is.New(t), shop(), readmeBlock.FindAllStringSubmatch(section, -1)
	is.Equal(len(blocks), 3)
	pipeline, spread, watch := blocks[0][2], blocks[1][2], blocks[2][2]

	direct := c.startDirect(t, pipeline)
	direct.stop(t)
	dir := direct.config.Dir
	is.NoErr(os.Rename(filepath.Join(dir, "pipelines", "pipeline.yaml"), filepath.Join(dir, "pipelines", "shop.yaml")))
	is.NoErr(os.Rename(filepath.Join(dir, "connectors", filepath.Base(harness.Shipped())), filepath.Join(dir, "connectors", "conduit-connector-sp")))
	cmd := exec.Command("bash", "-ec", `conduit() { exec "$CONDUIT" "$@"; }`+"\n"+spread)
	cmd.Dir, cmd.Env = dir, slices.Concat(os.Environ(), direct.config.Env, []string{"CONDUIT=" + conduit.Find(), "CONDUIT_API_ENABLED=false"})
	cmd.Stdout = harness.NewLog(t)
	running := harness.StartCommand(t, cmd)
	c.expectEqual(t)
	is.Equal(strings.Count(harness.Run(t, dir, nil, "bash", "-ec", watch), "acknowledged"), 4)
	is.NoErr(running.Process.Signal(syscall.SIGTERM))
	is.Equal(running.Await(t), 0)
}

func TestUnderV2AConduitThatMayExitDoesWhenItsTargetIsCutOff(t *testing.T) {
	c := shop(v2Engine, "--pipelines.exit-on-degraded")
	one := c.startDirect(t, harness.Run(t, "", nil, harness.Binary(), "split", "../../examples/postgres/shop.yaml"))
	c.target.Run(t, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()")
	one.log.Await(t, "Conduit will shut down")
	one.KillAll()
	one.start(t)
	c.expectEqual(t)
}
