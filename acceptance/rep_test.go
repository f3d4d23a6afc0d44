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
	client := newMangos(t, mangosreq.NewSocket)
	check(t, client.SetOption(mangos.OptionRetryTime, retry))
	check(t, client.SetOption(mangos.OptionRecvDeadline, kit.Patience))
	check(t, client.DialOptions(url, map[string]any{mangos.OptionDialAsynch: true}))
	return client
}

func TestRepRepliesOnAckAndSkipsResends(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]string{"direct": "", "journal": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			is, url, status := is.New(t), tcpURL(t), ipcURL(t)
			w := startWorker(t, settings{"urls": url, "protocol": "rep", "reply.body": "ok", "journal.dir": journal, "status.url": status}, holdAcks)
			w.log.Await(t, "journal.confirm: disk")
			client := stockClient(t, url, 20*time.Millisecond)
			is.NoErr(client.Send([]byte("0")))
			record := w.await(t, 1)[0]
			is.Equal(record.Metadata["sp.error"], "")
			kit.Eventually(t, "resends have come", func() bool { return firstPeer(t, status).Redelivered >= 3 })
			is.Equal(firstPeer(t, status).Sent, uint64(0))
			is.Equal(len(w.all()), 1)

			is.NoErr(w.Ack(record.Position))
			reply, err := client.Recv()
			is.NoErr(err)
			is.Equal(string(reply), "ok")
		})
	}
}

func TestRepRepliesOnceJournaled(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	s := settings{"urls": url, "protocol": "rep", "journal.dir": t.TempDir(), "journal.confirm": "disk"}
	w := startWorker(t, s, holdAcks)
	client := stockClient(t, url, time.Hour)
	for i := range 20 {
		is.NoErr(client.Send([]byte(strconv.Itoa(i))))
		_, err := client.Recv()
		is.NoErr(err)
	}
	w.Kill()
	is.Equal(w.log.Count("journal.confirm: disk"), 0)
	expectInOrder(t, startWorker(t, s, pipeline{}).await(t, 20), 20)
}

func TestUnansweredRequestOutlivesTheSource(t *testing.T) {
	t.Parallel()
	s := settings{"urls": tcpURL(t), "protocol": "rep"}
	w := startWorker(t, s, holdAcks)
	client := stockClient(t, s["urls"], time.Hour)
	check(t, client.Send([]byte("0")))
	w.await(t, 1)
	w.Kill()
	w = startWorker(t, s, pipeline{})
	_, err := client.Recv()
	check(t, err)
	expectInOrder(t, w.all(), 1)
}
