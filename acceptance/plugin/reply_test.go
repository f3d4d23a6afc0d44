package plugin

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// TestResultsSurviveAKill kills one part in the middle of the work.
func TestResultsSurviveAKill(t *testing.T) {
	t.Parallel()
	const total = 3000
	for _, victim := range []string{"nobody", "collector", "sender", "sender with a journal"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			jobs, results, done, records := harness.TCPURL(t), harness.TCPURL(t), new(harness.Sink), harness.Numbered(total)
			settings := harness.Settings{"protocol": "req", "urls": jobs, "mode": "listen", "reply.urls": results}
			if victim == "sender with a journal" {
				settings["journal.dir"] = t.TempDir()
			}
			collector := harness.StartWorker(t, harness.Settings{"urls": results}, harness.LikeConduit.Into(done))
			s := harness.StartSender(t, settings)
			for range 3 {
				dialRep(t, jobs, func(string) bool { return true })
			}
			s.WriteInBackground(t, records)
			done.Await(t, 500)

			switch victim {
			case "nobody":
			case "collector":
				collector.Kill()
				harness.StartWorker(t, harness.Settings{"urls": results}, harness.LikeConduit.Into(done))
			default:
				s.Kill()
				records = records[len(s.AwaitAcks(t, 0)):]
				s = harness.StartSender(t, settings)
				s.WriteInBackground(t, records)
			}
			s.ExpectAcked(t, records)
			if settings["journal.dir"] != "" {
				done.AwaitDistinct(t, total)
			}
			got := done.All()
			harness.ExpectInOrder(t, got, total)
			is.New(t).True(victim != "nobody" || len(got) == total)
		})
	}
}

func TestTheLinkToTheCollectorTakesTLSAndCompression(t *testing.T) {
	t.Parallel()
	ca, jobs, results := kit.NewCA(t), harness.IPCURL(t), kit.FreeAddress(t)
	id, cable := ca.Issue(t, "localhost", time.Hour), kit.NewCable(t, results)
	collector := harness.StartWorker(t, harness.Settings{"urls": "tls+tcp://" + results, "tls.certFile": id.CertFile, "tls.keyFile": id.KeyFile}, harness.Pipeline{})
	s := harness.StartSender(t, harness.Settings{
		"protocol": "req", "urls": jobs, "mode": "listen", "reply.urls": "tls+tcp://" + cable.Address, "tls.caFile": ca.CertFile, "compression": "zstd",
	})
	dialRep(t, jobs, func(string) bool { return true })
	is, records := is.New(t), []opencdc.Record{harness.RawRecord("1", bytes.Repeat([]byte("a"), 1<<20))}
	is.NoErr(s.Write(records...))
	s.ExpectAcked(t, records)
	is.Equal(len(harness.Payload(collector.Await(t, 1)[0])), 1<<20)
	is.True(cable.Carried() < 100<<10)
}

func TestAResultThatTheCollectorCannotTakeIsNackedAlone(t *testing.T) {
	t.Parallel()
	is, jobs, results, records := is.New(t), harness.IPCURL(t), harness.IPCURL(t), harness.Numbered(3)
	records[1].Payload.After = make(opencdc.RawData, 5000)
	collector := harness.StartWorker(t, harness.Settings{"urls": results, "maxMessageSize": "1KiB"}, harness.Pipeline{})
	s := harness.StartSender(t, harness.Settings{"protocol": "req", "urls": jobs, "mode": "listen", "reply.urls": results})
	dialRep(t, jobs, func(string) bool { return true })
	is.NoErr(s.Write(records...))
	for i, ack := range s.AwaitAcks(t, 3) {
		is.Equal(strings.Contains(ack.Error, "its result was not collected"), i == 1)
	}
	is.Equal(harness.Payloads(collector.All()), "0 2")
}
