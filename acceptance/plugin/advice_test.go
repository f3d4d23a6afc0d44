package plugin

import (
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestOnlyAPlainPeerDrawsTheWarningOfAnEmptyMessage(t *testing.T) {
	t.Parallel()
	deleted := []opencdc.Record{{Position: opencdc.Position("1"), Operation: opencdc.OperationDelete, Key: opencdc.RawData("k")}}
	for _, journaled := range []bool{false, true} {
		for _, plain := range []bool{false, true} {
			is, cfg := is.New(t), harness.Settings{"urls": harness.IPCURL(t), "sendQueueSize": "1"}
			if journaled {
				cfg["journal.dir"] = t.TempDir()
			}
			s := harness.StartSender(t, cfg)
			is.NoErr(s.Write(deleted...))
			s.Log.Await(t, "waiting for a worker")
			if plain {
				is.Equal(harness.Recv(t, harness.ListenPull(t, cfg["urls"], spcore.PullConfig{})), "")
			} else {
				harness.StartWorker(t, harness.Settings{"urls": cfg["urls"]}, harness.Pipeline{}).Await(t, 1)
			}
			s.ExpectAcked(t, deleted)
			is.NoErr(s.Stop(kit.Context(t)))
			is.Equal(s.Log.Count("empty message") == 1, plain)
		}
	}
}

func TestASurveyorIsNotToldToSetAJournal(t *testing.T) {
	t.Parallel()
	s := harness.StartSender(t, harness.Settings{"urls": harness.IPCURL(t), "protocol": "surveyor"})
	s.WriteInBackground(t, harness.Numbered(1))
	s.Log.Await(t, "waiting for a worker")
	is.New(t).Equal(s.Log.Count("journal.dir"), 0)
}
