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
	for size, args := range map[int][]string{pluginLimit - 1000: nil, 6 << 20: {"--connectors.max-receive-record-size=7000000"}} {
		url, out := tcpURL(t), ipcURL(t)
		pull := listenPull(t, out, spcore.PullConfig{})
		newConduit(t, conduit.Pipeline(conduit.SP(settings{"urls": url}), conduit.SP(settings{"urls": out})), args...).start(t)
		line := strings.Repeat("x", size)
		newConduit(t, producerPipeline(settings{"urls": url}), args...).withJobs(t, line+"\n").start(t)
		is.New(t).True(recv(t, pull) == line)
	}
}
