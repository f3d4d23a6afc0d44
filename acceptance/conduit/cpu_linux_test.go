package conduit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// BenchmarkSenderCPU has the example's sender catch up with a load, into a worker that only confirms.
func BenchmarkSenderCPU(b *testing.B) {
	for _, catalog := range []bool{false, true} {
		b.Run(fmt.Sprint("catalog=", catalog), func(b *testing.B) {
			c := shop()
			c.edit = func(sender string) string {
				if !catalog {
					sender = withoutCatalog(sender)
				}
				return strings.Replace(sender, "mode: listen", "mode: dial", 1) // a listener would first wait for more workers
			}
			harness.Check(b, c.start(b, 0, 0).sender.Stop(b.Context()))
			changes := c.load(b, 15000)
			pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired, Dialect: 1})
			harness.Check(b, err)
			defer pull.Close()
			harness.Check(b, pull.Listen("tcp://"+c.address))
			c.sender.start(b)
			for range changes {
				harness.Recv(b, pull)
			}
			conduit, plugin := c.sender.CPUTime()
			b.ReportMetric(float64(plugin.Microseconds())/float64(changes), "µs/change")
			b.ReportMetric(float64(plugin)/float64(conduit), "plugin/Conduit") // which a busy machine changes less
		})
	}
}
