package acceptance

import (
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// awaitAcked waits until the links of the connector with that status.url have n confirmations.
func awaitAcked(t *testing.T, url string, n uint64) {
	t.Helper()
	surveyor := dialSurveyor(t, url)
	kit.Eventually(t, "the status shows the acks", func() bool {
		check(t, surveyor.Send(nil))
		reply, err := surveyor.Recv()
		check(t, err)
		var status observe.Status
		check(t, json.Unmarshal(reply, &status))
		var acked uint64
		for _, peer := range status.Peers {
			acked += peer.Acked
		}
		return acked == n
	})
}

func httpGet(t *testing.T, address, path string) (status int, body string) {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + address + path)
	check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(page)
}

func TestStatusAndMetrics(t *testing.T) {
	t.Parallel()
	is, url, metrics := is.New(t), tcpURL(t), kit.FreeAddress(t)
	workerStatus, senderStatus := ipcURL(t), tcpURL(t)
	w := startWorker(t, settings{"urls": url, "status.url": workerStatus}, holdAcks)
	s := startSender(t, settings{"urls": url, "status.url": senderStatus, "metrics.address": metrics})
	is.NoErr(s.Write(numbered(5)...))
	is.NoErr(w.Ack(w.await(t, 5)[1].Position))
	awaitAcked(t, senderStatus, 2)

	status := func(args ...string) string {
		p := startProgram(t, binary, append([]string{"status", "--time=1m", "--wait=1m"}, args...)...)
		is.Equal(p.exitStatus(t), 0)
		return p.stdout.String()
	}
	is.Equal(status(senderStatus, "--json"), `{"id":"sender","version":"v0.1.0","protocol":"push","peers":[{"address":"`+url[len("tcp://"):]+
		`","link":"acknowledged","worker":-1,"cpu":-1,"window":400,"inFlight":3,"sent":5,"received":0,"acked":2,"redelivered":0,"refused":0}]}`+"\n")
	is.True(regexp.MustCompile(`^CONNECTOR .*\nsender .* acknowledged +- +- +400 +3 +5 +0 +2 +0 +0\nworker .* 400 +3 +0 +5 +2 +0 +0\n$`).
		MatchString(status(workerStatus, senderStatus)))
	watching := startProgram(t, binary, "status", "--watch", "--interval=10ms", senderStatus)
	kit.Eventually(t, "it has asked twice", func() bool { return watching.stdout.Count("CONNECTOR") >= 2 })

	_, page := httpGet(t, metrics, "/metrics")
	for name, value := range map[string]string{"messages_sent_total": "5", "messages_acked_total": "2", "in_flight_messages": "3", "peers": "1"} {
		is.True(strings.Contains(page, "sp_"+name+`{connector="sender",link="acknowledged"} `+value+"\n"))
	}
}
