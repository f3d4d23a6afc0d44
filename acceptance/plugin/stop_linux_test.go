package plugin

import (
	"bufio"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The v2 engine ends a source as a failed pipeline does, and drops what it had read ahead.
func TestWorkerThatIsNotLetFinishCountsItsLoss(t *testing.T) {
	t.Parallel()
	const sent, acked, handed = 1500, 4, 14
	url := harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "maxInFlight": "10", "drainTimeout": "1m"}, harness.HoldAcks)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	for range sent {
		harness.Check(t, push.Send(make([]byte, 200)))
	}
	harness.Check(t, push.Flush(kit.Context(t)))
	w.Log.Await(t, "v2 engine", "journal.dir")
	harness.Check(t, w.Ack(w.Await(t, 10)[acked-1].Position))
	w.Await(t, handed)
	harness.Check(t, w.Fail(kit.Context(t)))
	w.Log.Await(t, "stopped before the pipeline took all", "lostAtMost="+strconv.Itoa(sent-acked))
}

// Conduit closes its schema registry before it stops its pipelines.
func TestRecordWhoseSchemaIsGoneWithTheHostIsLeftForLater(t *testing.T) {
	t.Parallel()
	is, url, rec := is.New(t), harness.TCPURL(t), harness.RawRecord("1", []byte{2})
	rec.Metadata = opencdc.Metadata{opencdc.MetadataPayloadSchemaSubject: "new", opencdc.MetadataPayloadSchemaVersion: "1"}
	harness.ListenPull(t, url, spcore.PullConfig{})
	s := harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(rec))
	is.True(s.AwaitAcks(t, 1)[0].Error != "") // while the registry is there, an unknown schema is a fault
	s.Registry.Close()
	is.NoErr(s.Write(rec))
	acks, err := s.Acks(kit.Context(t), 2)
	is.Equal(len(acks), 1)
	is.True(strings.Contains(err.Error(), "stopped before the record was delivered"))
}

// A Conduit that restarts a pipeline as it exits leaves a plugin that never had it as its parent.
func TestPluginThatNobodyReadsEnds(t *testing.T) {
	t.Parallel()
	out, in, err := os.Pipe()
	harness.Check(t, err)
	defer in.Close()
	cmd := exec.Command(harness.Shipped())
	cmd.Stdout, cmd.Stderr = in, in
	cmd.Env = append(os.Environ(), "CONDUIT_CONNECTOR_TOKEN=test", "CONDUIT_CONNECTOR_ID=orphan", "PLUGIN_PROTOCOL_VERSIONS=2",
		"CONDUIT_CONNECTOR_UTILITIES_GRPC_TARGET="+kit.FreeAddress(t), "TMPDIR="+kit.ShortDir(t),
		pconnector.HandshakeConfig.MagicCookieKey+"="+pconnector.HandshakeConfig.MagicCookieValue)
	plugin := harness.StartCommand(t, cmd)
	for lines := bufio.NewReader(out); ; {
		line, err := lines.ReadString('\n')
		harness.Check(t, err)
		if strings.Contains(line, "|grpc") {
			break
		}
	}
	harness.Check(t, out.Close())
	is.New(t).Equal(plugin.Await(t), 1)
}
