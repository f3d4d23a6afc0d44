package acceptance

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// A peer that reads, however far behind, keeps its link and holds up nobody.
func TestSlowStockPeerIsNotCutOff(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"tcp", "ws"} {
		is, url, fastURL, got := is.New(t), scheme+"://"+kit.FreeAddress(t), ipcURL(t), new(sink)
		cfg := settings{
			"urls": url + "," + fastURL, "mode": "listen", "minPeers": "2", "status.url": ipcURL(t),
			"maxInFlight": "100", "peerTimeout": "1m", "socket.bufferSize": "100KiB",
		}
		s := startSender(t, cfg)
		next := startStockReader(t, "nanocat", "--pull", "--connect", url)
		s.log.Await(t, "link up")
		startWorker(t, settings{"urls": fastURL, "mode": "dial", "acks": "off"}, pipeline{}.into(got))
		records := numbered(3000)
		for i := range records {
			records[i].Payload.After = opencdc.RawData(fmt.Sprintf("%01000d", i))
		}
		s.writeInBackground(t, records)
		s.expectAcked(t, records) // with the slow peer still at its first job
		s.log.Await(t, "peer is behind")
		for range firstPeer(t, cfg["status.url"]).Sent {
			line, err := next()
			is.NoErr(err)
			got.add(t.Context(), rawRecord("", line))
		}
		got.awaitDistinct(t, len(records))
		is.Equal(len(got.all()), len(records))
		is.Equal(s.log.Count("stopped reading")+s.log.Count("link closed")+s.log.Count("link lost"), 0)
	}
}

// nanomsg aborts on the connection after one that ended inside a message.
func TestNanomsgSurvivesTheEndOfAFullWebSocket(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1000, 30_000} {
		url := "ws://" + kit.FreeAddress(t)
		listen := func() *spcore.PushSocket {
			push, err := spcore.NewPushSocket(spcore.PushConfig{Options: spcore.Options{SocketBufferSize: 100 << 10}})
			check(t, err)
			t.Cleanup(func() { abort(push) })
			check(t, push.Listen(url))
			return push
		}
		first := listen()
		next := startStockReader(t, "nanocat", "--pull", "--connect", url)
		sendUntilBlocked(t, first, []byte(strings.Repeat(" ", size)), 300*time.Millisecond)
		abort(first)
		for range first.Stats().Plain.Acked {
			_, err := next()
			check(t, err)
		}
		check(t, listen().SendTimeout([]byte("again"), kit.Patience))
		line, err := next()
		check(t, err)
		is.New(t).Equal(string(line), "again")
	}
}

func TestAWebSocketThatMustEndInsideAMessageIsReported(t *testing.T) {
	t.Parallel()
	url, log := "ws://"+kit.FreeAddress(t), newLog(t)
	push, err := spcore.NewPushSocket(spcore.PushConfig{Options: spcore.Options{SocketBufferSize: 16 << 10, Logger: log.Logger()}})
	check(t, err)
	check(t, push.Listen(url))
	startStockReader(t, "nanocat", "--pull", "--connect", url)
	sendUntilBlocked(t, push, []byte(strings.Repeat(" ", 900_000)), 2*time.Second)
	abort(push)
	log.Await(t, "closed inside a WebSocket message", "restart it")
}
