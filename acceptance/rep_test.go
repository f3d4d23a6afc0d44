package acceptance

import (
	"strconv"
	"testing"
	"time"

	"github.com/matryer/is"
	"go.nanomsg.org/mangos/v3"
	mangosreq "go.nanomsg.org/mangos/v3/protocol/req"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// stockClient sends each request again after retry.
func stockClient(t *testing.T, url string, retry time.Duration) mangos.Socket {
	client := NewMangos(t, mangosreq.NewSocket)
	Check(t, client.SetOption(mangos.OptionRetryTime, retry))
	Check(t, client.SetOption(mangos.OptionRecvDeadline, kit.Patience))
	Check(t, client.DialOptions(url, map[string]any{mangos.OptionDialAsynch: true}))
	return client
}

func TestRepRepliesOnAckAndSkipsResends(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]string{"direct": "", "journal": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			is, url, status := is.New(t), TCPURL(t), IPCURL(t)
			w := StartWorker(t, Settings{"urls": url, "protocol": "rep", "reply.body": "ok", "journal.dir": journal, "status.url": status}, HoldAcks)
			w.Log.Await(t, "journal.confirm: disk")
			client := stockClient(t, url, 20*time.Millisecond)
			is.NoErr(client.Send([]byte("0")))
			record := w.Await(t, 1)[0]
			is.Equal(record.Metadata["sp.error"], "")
			kit.Eventually(t, "resends have come", func() bool { return FirstPeer(t, status).Redelivered >= 3 })
			is.Equal(FirstPeer(t, status).Sent, uint64(0))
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
	is, url := is.New(t), TCPURL(t)
	s := Settings{"urls": url, "protocol": "rep", "journal.dir": t.TempDir(), "journal.confirm": "disk"}
	w := StartWorker(t, s, HoldAcks)
	client := stockClient(t, url, time.Hour)
	for i := range 20 {
		is.NoErr(client.Send([]byte(strconv.Itoa(i))))
		_, err := client.Recv()
		is.NoErr(err)
	}
	w.Kill()
	is.Equal(w.Log.Count("journal.confirm: disk"), 0)
	ExpectInOrder(t, StartWorker(t, s, Pipeline{}).Await(t, 20), 20)
}

func TestUnansweredRequestOutlivesTheSource(t *testing.T) {
	t.Parallel()
	s := Settings{"urls": TCPURL(t), "protocol": "rep"}
	w := StartWorker(t, s, HoldAcks)
	client := stockClient(t, s["urls"], time.Hour)
	Check(t, client.Send([]byte("0")))
	w.Await(t, 1)
	w.Kill()
	w = StartWorker(t, s, Pipeline{})
	_, err := client.Recv()
	Check(t, err)
	ExpectInOrder(t, w.All(), 1)
}
