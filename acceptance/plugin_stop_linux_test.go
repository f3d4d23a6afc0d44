package acceptance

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

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The v2 engine ends a source as a failed pipeline does, and drops what it had read ahead.
func TestWorkerThatIsNotLetFinishCountsItsLoss(t *testing.T) {
	t.Parallel()
	const sent, acked, handed = 1500, 4, 14
	url := tcpURL(t)
	w := startWorker(t, settings{"urls": url, "maxInFlight": "10", "drainTimeout": "1m"}, holdAcks)
	push := dialPush(t, url, spcore.PushConfig{})
	for range sent {
		check(t, push.Send(make([]byte, 200)))
	}
	check(t, push.Flush(kit.Context(t)))
	w.log.Await(t, "v2 engine", "journal.dir")
	check(t, w.Ack(w.await(t, 10)[acked-1].Position))
	w.await(t, handed)
	check(t, w.Fail(kit.Context(t)))
	w.log.Await(t, "stopped before the pipeline took all", "lostAtMost="+strconv.Itoa(sent-acked))
}

// Conduit closes its schema registry before it stops its pipelines.
func TestRecordWhoseSchemaIsGoneWithTheHostIsLeftForLater(t *testing.T) {
	t.Parallel()
	is, url, rec := is.New(t), tcpURL(t), rawRecord("1", []byte{2})
	rec.Metadata = opencdc.Metadata{opencdc.MetadataPayloadSchemaSubject: "new", opencdc.MetadataPayloadSchemaVersion: "1"}
	listenPull(t, url, spcore.PullConfig{})
	s := startSender(t, settings{"urls": url})
	is.NoErr(s.Write(rec))
	is.True(s.acks(t, 1)[0].Error != "") // while the registry is there, an unknown schema is a fault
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
	check(t, err)
	defer in.Close()
	cmd := exec.Command(shipped)
	cmd.Stdout, cmd.Stderr = in, in
	cmd.Env = append(os.Environ(), "CONDUIT_CONNECTOR_TOKEN=test", "CONDUIT_CONNECTOR_ID=orphan", "PLUGIN_PROTOCOL_VERSIONS=2",
		"CONDUIT_CONNECTOR_UTILITIES_GRPC_TARGET="+kit.FreeAddress(t), "TMPDIR="+kit.ShortDir(t),
		pconnector.HandshakeConfig.MagicCookieKey+"="+pconnector.HandshakeConfig.MagicCookieValue)
	plugin := startCommand(t, cmd)
	for lines := bufio.NewReader(out); ; {
		line, err := lines.ReadString('\n')
		check(t, err)
		if strings.Contains(line, "|grpc") {
			break
		}
	}
	check(t, out.Close())
	is.New(t).Equal(plugin.await(t), 1)
}
