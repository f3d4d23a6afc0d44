package acceptance

import (
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestOnlyAPlainPeerDrawsTheWarningOfAnEmptyMessage(t *testing.T) {
	t.Parallel()
	deleted := []opencdc.Record{{Position: opencdc.Position("1"), Operation: opencdc.OperationDelete, Key: opencdc.RawData("k")}}
	for _, journaled := range []bool{false, true} {
		for _, plain := range []bool{false, true} {
			is, cfg := is.New(t), settings{"urls": ipcURL(t), "sendQueueSize": "1"}
			if journaled {
				cfg["journal.dir"] = t.TempDir()
			}
			s := startSender(t, cfg)
			is.NoErr(s.Write(deleted...))
			s.log.Await(t, "waiting for a worker")
			if plain {
				is.Equal(recv(t, listenPull(t, cfg["urls"], spcore.PullConfig{})), "")
			} else {
				startWorker(t, settings{"urls": cfg["urls"]}, pipeline{}).await(t, 1)
			}
			s.expectAcked(t, deleted)
			is.NoErr(s.Stop(kit.Context(t)))
			is.Equal(s.log.Count("empty message") == 1, plain)
		}
	}
}

func TestASurveyorIsNotToldToSetAJournal(t *testing.T) {
	t.Parallel()
	s := startSender(t, settings{"urls": ipcURL(t), "protocol": "surveyor"})
	s.writeInBackground(t, numbered(1))
	s.log.Await(t, "waiting for a worker")
	is.New(t).Equal(s.log.Count("journal.dir"), 0)
}
