package interop

import (
	"strconv"
	"testing"
	"time"

	"github.com/matryer/is"
	"go.nanomsg.org/mangos/v3"
	mangosreq "go.nanomsg.org/mangos/v3/protocol/req"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// stockClient sends each request again after retry.
func stockClient(t *testing.T, url string, retry time.Duration) mangos.Socket {
	client := harness.NewMangos(t, mangosreq.NewSocket)
	harness.Check(t, client.SetOption(mangos.OptionRetryTime, retry))
	harness.Check(t, client.SetOption(mangos.OptionRecvDeadline, kit.Timeout))
	harness.Check(t, client.DialOptions(url, map[string]any{mangos.OptionDialAsynch: true}))
	return client
}

func TestRepRepliesOnAckAndSkipsResends(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]string{"direct": "", "journal": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			is, url, status := is.New(t), harness.TCPURL(t), harness.IPCURL(t)
			w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "rep", "reply.body": "ok", "journal.dir": journal, "status.url": status}, harness.HoldAcks)
			w.Log.Await(t, "journal.confirm: disk")
			client := stockClient(t, url, 20*time.Millisecond)
			is.NoErr(client.Send([]byte("0")))
			record := w.Await(t, 1)[0]
			is.Equal(record.Metadata["sp.error"], "")
			kit.Eventually(t, "resends have come", func() bool { return harness.FirstPeer(t, status).Redelivered >= 3 })
			is.Equal(harness.FirstPeer(t, status).Sent, uint64(0))
			is.Equal(len(w.All()), 1)

			is.NoErr(w.Ack(record.Position))
			reply, err := client.Recv()
			is.NoErr(err)
			is.Equal(string(reply), "ok")
		})
	}
}

func TestRepRepliesOnceJournaled(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	s := harness.Settings{"urls": url, "protocol": "rep", "journal.dir": t.TempDir(), "journal.confirm": "disk"}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	client := stockClient(t, url, time.Hour)
	for i := range 20 {
		is.NoErr(client.Send([]byte(strconv.Itoa(i))))
		_, err := client.Recv()
		is.NoErr(err)
	}
	w.Kill()
	is.Equal(w.Log.Count("journal.confirm: disk"), 0)
	harness.ExpectInOrder(t, harness.StartWorker(t, s, harness.Pipeline{}).Await(t, 20), 20)
}

func TestUnansweredRequestOutlivesTheSource(t *testing.T) {
	t.Parallel()
	s := harness.Settings{"urls": harness.TCPURL(t), "protocol": "rep"}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	client := stockClient(t, s["urls"], time.Hour)
	harness.Check(t, client.Send([]byte("0")))
	w.Await(t, 1)
	w.Kill()
	w = harness.StartWorker(t, s, harness.Pipeline{})
	_, err := client.Recv()
	harness.Check(t, err)
	harness.ExpectInOrder(t, w.All(), 1)
}
