//go:build unix

package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestConduitsOwnLimitDecides(t *testing.T) {
	t.Parallel()
	for size, args := range map[int][]string{PluginLimit - 1000: nil, 6 << 20: {"--connectors.max-receive-record-size=7000000"}} {
		url, out := TCPURL(t), IPCURL(t)
		pull := ListenPull(t, out, spcore.PullConfig{})
		newConduit(t, conduit.Pipeline(conduit.SP(Settings{"urls": url}), conduit.SP(Settings{"urls": out})), args...).start(t)
		line := strings.Repeat("x", size)
		newConduit(t, producerPipeline(Settings{"urls": url}), args...).withJobs(t, line+"\n").start(t)
		is.New(t).True(Recv(t, pull) == line)
	}
}
