//go:build unix

package conduit

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestConduitsOwnLimitDecides(t *testing.T) {
	t.Parallel()
	for size, args := range map[int][]string{harness.PluginLimit - 1000: nil, 6 << 20: {"--connectors.max-receive-record-size=7000000"}} {
		url, out := harness.TCPURL(t), harness.IPCURL(t)
		pull := harness.ListenPull(t, out, spcore.PullConfig{})
		newConduit(t, conduit.Pipeline(conduit.SP(harness.Settings{"urls": url}), conduit.SP(harness.Settings{"urls": out})), args...).start(t)
		line := strings.Repeat("x", size)
		newConduit(t, producerPipeline(harness.Settings{"urls": url}), args...).withJobs(t, line+"\n").start(t)
		is.New(t).True(harness.Recv(t, pull) == line)
	}
}
