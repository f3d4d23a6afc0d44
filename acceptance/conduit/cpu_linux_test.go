package conduit

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// pluginCPU returns the time that a Conduit's children have run.
func pluginCPU(c *realConduit) (total time.Duration) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", c.OS.Pid))
	for _, list := range lists {
		children, _ := os.ReadFile(list)
		for pid := range strings.FieldsSeq(string(children)) {
			threads, _ := filepath.Glob("/proc/" + pid + "/task/*/schedstat")
			for _, thread := range threads {
				text, _ := os.ReadFile(thread)
				first, _, _ := strings.Cut(string(text), " ")
				ns, _ := strconv.Atoi(first)
				total += time.Duration(ns)
			}
		}
	}
	return total
}

// BenchmarkSenderCPU has the example's sender catch up with a load, into a worker that only confirms.
func BenchmarkSenderCPU(b *testing.B) {
	for _, catalog := range []bool{false, true} {
		b.Run(fmt.Sprint("catalog=", catalog), func(b *testing.B) {
			c := shop()
			if !catalog {
				c.edit = withoutCatalog
			}
			harness.Check(b, c.start(b, 0, 0).sender.Stop(b.Context()))
			changes := c.load(b, 10000)
			pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired, Dialect: 1})
			harness.Check(b, err)
			defer pull.Close()
			harness.Check(b, pull.Dial("tcp://"+c.address))
			c.sender.start(b)
			for range changes {
				harness.Recv(b, pull)
			}
			b.ReportMetric(float64(pluginCPU(c.sender).Microseconds())/float64(changes), "µs/change")
		})
	}
}
