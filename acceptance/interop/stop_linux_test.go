package interop

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// A peer that reads, however far behind, keeps its link and holds up nobody.
func TestSlowStockPeerIsNotCutOff(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"tcp", "ws"} {
		is, url, fastURL, got := is.New(t), scheme+"://"+kit.FreeAddress(t), harness.IPCURL(t), new(harness.Sink)
		cfg := harness.Settings{
			"urls": url + "," + fastURL, "mode": "listen", "minPeers": "2", "status.url": harness.IPCURL(t),
			"maxInFlight": "100", "peerTimeout": "1m", "socket.bufferSize": "100KiB",
		}
		s := harness.StartSender(t, cfg)
		next := harness.StartStockReader(t, "nanocat", "--pull", "--connect", url)
		s.Log.Await(t, "link up")
		harness.StartWorker(t, harness.Settings{"urls": fastURL, "mode": "dial", "acks": "off"}, harness.Pipeline{}.Into(got))
		records := harness.Numbered(3000)
		for i := range records {
			records[i].Payload.After = opencdc.RawData(fmt.Sprintf("%01000d", i))
		}
		s.WriteInBackground(t, records)
		s.ExpectAcked(t, records) // with the slow peer still at its first job
		s.Log.Await(t, "peer is behind")
		for range harness.FirstPeer(t, cfg["status.url"]).Sent {
			line, err := next()
			is.NoErr(err)
			got.Add(t.Context(), harness.RawRecord("", line))
		}
		got.AwaitDistinct(t, len(records))
		is.Equal(len(got.All()), len(records))
		is.Equal(s.Log.Count("stopped reading")+s.Log.Count("link closed")+s.Log.Count("link lost"), 0)
	}
}

// nanomsg aborts on the connection after one that ended inside a message.
func TestNanomsgSurvivesTheEndOfAFullWebSocket(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1000, 30_000} {
		url := "ws://" + kit.FreeAddress(t)
		listen := func() *spcore.PushSocket {
			push, err := spcore.NewPushSocket(spcore.PushConfig{Options: spcore.Options{SocketBufferSize: 100 << 10}})
			harness.Check(t, err)
			t.Cleanup(func() { harness.Abort(push) })
			harness.Check(t, push.Listen(url))
			return push
		}
		first := listen()
		next := harness.StartStockReader(t, "nanocat", "--pull", "--connect", url)
		harness.SendUntilBlocked(t, first, []byte(strings.Repeat(" ", size)), 300*time.Millisecond)
		harness.Abort(first)
		for range first.Stats().Plain.Acked {
			_, err := next()
			harness.Check(t, err)
		}
		harness.Check(t, listen().SendTimeout([]byte("again"), kit.Timeout))
		line, err := next()
		harness.Check(t, err)
		is.New(t).Equal(string(line), "again")
	}
}

func TestAWebSocketThatMustEndInsideAMessageIsReported(t *testing.T) {
	t.Parallel()
	url, log := "ws://"+kit.FreeAddress(t), harness.NewLog(t)
	push, err := spcore.NewPushSocket(spcore.PushConfig{Options: spcore.Options{SocketBufferSize: 16 << 10, Logger: log.Logger()}})
	harness.Check(t, err)
	harness.Check(t, push.Listen(url))
	harness.StartStockReader(t, "nanocat", "--pull", "--connect", url)
	harness.SendUntilBlocked(t, push, []byte(strings.Repeat(" ", 900_000)), 2*time.Second)
	harness.Abort(push)
	log.Await(t, "closed inside a WebSocket message", "restart it")
}
