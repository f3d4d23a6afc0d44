package plugin

import (
	"net/http"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// awaitReadiness also checks that the connector counts as live, ready or not.
func awaitReadiness(t *testing.T, address string, status int, body string) {
	t.Helper()
	kit.Eventually(t, "/readyz says "+body, func() bool {
		gotStatus, gotBody := harness.HTTPGet(t, address, "/readyz")
		return gotStatus == status && gotBody == body+"\n"
	})
	live, _ := harness.HTTPGet(t, address, "/healthz")
	is.New(t).Equal(live, http.StatusOK)
}

func TestProbes(t *testing.T) {
	t.Parallel()
	is, url, senderHTTP, workerHTTP := is.New(t), harness.TCPURL(t), kit.FreeAddress(t), kit.FreeAddress(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "metrics.address": senderHTTP, "drainTimeout": "1m"})
	awaitReadiness(t, senderHTTP, http.StatusServiceUnavailable, "no peer is connected")

	lone := kit.FreeAddress(t)
	harness.StartWorker(t, harness.Settings{"urls": harness.TCPURL(t), "metrics.address": lone}, harness.Pipeline{})
	awaitReadiness(t, lone, http.StatusOK, "ok")

	w := harness.StartWorker(t, harness.Settings{"urls": url, "metrics.address": workerHTTP}, harness.HoldAcks)
	awaitReadiness(t, senderHTTP, http.StatusOK, "ok")
	is.NoErr(s.Write(harness.Numbered(1)...))
	w.Await(t, 1)

	s.Registry.Close() // as Conduit does when it shuts down
	awaitReadiness(t, senderHTTP, http.StatusServiceUnavailable, "starting or stopping")
	is.NoErr(w.StopReading(kit.Context(t)))
	awaitReadiness(t, workerHTTP, http.StatusServiceUnavailable, "starting or stopping")
}
