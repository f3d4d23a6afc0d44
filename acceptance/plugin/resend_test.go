package plugin

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// refusing is a sender whose journal has refused the changes whose text ends in "!".
type refusing struct {
	harness.Sender
	settings harness.Settings
	dir      string
}

const tooLarge = 2000

func change(text string) opencdc.Record {
	rec := harness.Update(text)
	if strings.HasSuffix(text, "!") {
		rec.Metadata = opencdc.Metadata{"padding": strings.Repeat("x", tooLarge)}
	}
	return rec
}

// startRefusing returns when all the changes are settled, and no worker is left.
func startRefusing(t *testing.T, routing, refused string, changes ...string) *refusing {
	t.Parallel()
	r := &refusing{dir: t.TempDir()}
	r.settings = harness.Settings{"urls": harness.IPCURL(t), "journal.dir": r.dir, "routing": routing, "status.url": harness.IPCURL(t), "metrics.address": kit.FreeAddress(t)}
	r.Sender = harness.StartSender(t, r.settings)
	w := harness.StartWorker(t, harness.Settings{"urls": r.settings["urls"], "maxMessageSize": "1000"}, harness.Pipeline{})
	for _, text := range changes {
		harness.Check(t, r.Write(change(text)))
	}
	r.AwaitAcks(t, len(changes))
	harness.AwaitJournal(t, r.dir, "waiting 0\nrefused "+refused)
	harness.Check(t, w.Stop(t.Context()))
	return r
}

func (r *refusing) startWorker(t *testing.T, p harness.Pipeline) harness.Worker {
	return harness.StartWorker(t, harness.Settings{"urls": r.settings["urls"]}, p)
}

func (r *refusing) resend(t *testing.T, wantStatus int, args ...string) string {
	t.Helper()
	text, status := harness.JournalCommand(t, append([]string{"--resend", r.dir}, args...)...)
	is.New(t).Equal(status, wantStatus)
	return text
}

func TestAnOvertakenRecordIsResentOnlyByForce(t *testing.T) {
	for _, routing := range []string{"auto", "roundRobin"} {
		t.Run(routing, func(t *testing.T) {
			is, r := is.New(t), startRefusing(t, routing, "3", "a1!", "b2!", "a3", "b4!")
			is.True(strings.Contains(harness.Run(t, "", nil, harness.Shipped(), "status", "--json", "--wait=1m", r.settings["status.url"]), `"refused":3}`))
			_, metrics := harness.HTTPGet(t, r.settings["metrics.address"], "/metrics")
			is.True(strings.Contains(metrics, `sp_journal_refused_messages{connector="sender"} 3`))
			w := r.startWorker(t, harness.Pipeline{})
			r.resend(t, 1, "1")
			r.resend(t, 1, "3")
			is.True(strings.Contains(r.resend(t, 0), "entry 1 is not sent"))
			harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 1")
			r.resend(t, 0, "--force", "1")
			harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 0")
			is.Equal(harness.Payloads(w.All()), "b2! b4! a1!")
			is.Equal(w.All()[0].Metadata["padding"], strings.Repeat("x", tooLarge))
		})
	}
}

func TestAResendWaitsForTheSenderAndOutlastsAKill(t *testing.T) {
	is, r := is.New(t), startRefusing(t, "auto", "2", "a1!", "b2!")
	r.Kill()
	r.resend(t, 0)
	harness.AwaitJournal(t, r.dir, "waiting 2\nrefused 0")
	s, w := harness.StartSender(t, r.settings), r.startWorker(t, harness.HoldAcks)
	w.Await(t, 2)
	s.Kill()
	w.Kill()
	harness.StartSender(t, r.settings)
	w = r.startWorker(t, harness.Pipeline{})
	harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 0")
	is.Equal(harness.Payloads(w.All()), "a1! b2!")
}

func TestAChangeThatIsOnItsWayOvertakesAResend(t *testing.T) {
	is, r := is.New(t), startRefusing(t, "auto", "2", "a1!", "b2!")
	r.Kill() // what is overtaken is still known after a restart
	s, w := harness.StartSender(t, r.settings), r.startWorker(t, harness.HoldAcks)
	is.NoErr(s.Write(change("a3")))
	w.Await(t, 1)
	r.resend(t, 0)
	is.NoErr(w.Ack(w.Await(t, 2)[1].Position))
	s.Log.Await(t, "could undo a later change")
	harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 1")
	is.Equal(harness.Payloads(w.All()), "a3 b2!")
}

func TestAResentRecordThatFailsAgainStaysRefused(t *testing.T) {
	r := startRefusing(t, "auto", "1", "a1!")
	harness.StartWorker(t, harness.Settings{"urls": r.settings["urls"], "maxMessageSize": "1500"}, harness.Pipeline{})
	r.resend(t, 0)
	harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 1")
	text, _ := harness.JournalCommand(t, "--refused", r.dir)
	is.New(t).True(strings.Contains(text, "accepts 1500") && strings.Contains(text, `"key":{"id":"a"},"payload":"a1!","standing":"latest"`))
}

func TestARecordThatNobodyKeptTrackOfIsResentOnlyByForce(t *testing.T) {
	is, r := is.New(t), startRefusing(t, "auto", "1", "a1!")
	r.Kill()
	is.NoErr(os.RemoveAll(filepath.Join(r.dir, "refused.keys"))) // as an earlier release leaves it
	is.True(strings.Contains(r.resend(t, 0), "not known"))
	harness.AwaitJournal(t, r.dir, "waiting 0\nrefused 1")
}
