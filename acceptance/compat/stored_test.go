package compat

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestCompatJournalAndPosition(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		const acked, plain = 123, 10
		is, url := is.New(t), harness.TCPURL(t)
		s := harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk"}
		old, sender := release.worker(t, s, harness.HoldAcks), release.sender(t, harness.Settings{"urls": url})
		records := variedRecords(t, sender)[:300] // within the first window
		is.NoErr(sender.Write(records...))
		sender.ExpectAcked(t, records)
		harness.SendNumbers(t, harness.DialPush(t, url, spcore.PushConfig{}), 0, plain)
		written := old.Await(t, len(records)+plain)
		old.Kill()

		// Conduit stored this position, and the plugin died before it heard of it.
		w := today().worker(t, s, harness.Pipeline{}.From(written[acked-1].Position))
		harness.Check(t, harness.DialPush(t, url, spcore.PushConfig{}).SendTimeout([]byte("new"), kit.Timeout))
		got := w.AwaitPayload(t, "new")
		expectSameRecords(t, got[:len(got)-1], written[acked:], opencdc.MetadataReadAt)
		for i, rec := range written[acked:] {
			is.Equal(string(got[i].Position), string(rec.Position))
		}
	})
}

func TestCompatPositionWithoutJournal(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		var position opencdc.Position
		for _, v := range []version{release, today()} {
			url := harness.TCPURL(t)
			w := v.worker(t, harness.Settings{"urls": url}, harness.Pipeline{}.From(position))
			harness.SendNumbers(t, harness.DialPush(t, url, spcore.PushConfig{}), 0, 1)
			position = w.Await(t, 1)[0].Position
		}
	})
}

// One version leaves a journal with delivered, refused and waiting records, and another takes it over.
func TestCompatSenderJournal(t *testing.T) {
	eachPairing(t, needs{from: "routing", to: "routing"}, func(t *testing.T, from, to version) {
		for _, end := range []string{"killed", "stopped"} {
			t.Run(end, func(t *testing.T) {
				t.Parallel()
				is, dir, large := is.New(t), t.TempDir(), strings.Repeat("x", 5000)
				cfg := harness.Settings{"urls": harness.IPCURL(t), "journal.dir": dir, "name": "sender"}
				w, s := from.worker(t, harness.Settings{"urls": cfg["urls"], "maxMessageSize": "1000"}, harness.Pipeline{}), from.sender(t, cfg)
				early := []opencdc.Record{harness.RawRecord("refused", []byte(large)), harness.RawRecord("delivered", nil)}
				is.NoErr(s.Write(early...))
				harness.AwaitJournal(t, dir, "waiting 0\nrefused 1")
				w.Kill()
				waiting := append(variedRecords(t, s), harness.RawRecord("large", []byte(large)))
				is.NoErr(s.Write(waiting...))
				s.ExpectAcked(t, append(early, waiting...))
				if end == "stopped" {
					is.NoErr(s.Stop(kit.Context(t)))
				}
				s.Kill()

				var refused struct {
					Reason string
					Record opencdc.Record
				}
				is.NoErr(json.Unmarshal([]byte(harness.Run(t, "", nil, to.binary, "journal", "--refused", dir)), &refused))
				is.True(strings.Contains(refused.Reason, "accepts 1000"))
				is.Equal([]string{harness.Payload(refused.Record), refused.Record.Metadata["sp.origin.position"]}, []string{large, "refused"})

				// The first version itself delivers a copy of the journal, to show what is in it.
				copied := t.TempDir()
				is.NoErr(os.CopyFS(copied, os.DirFS(dir)))
				deliver := func(v version, dir string) []opencdc.Record {
					cfg["urls"], cfg["journal.dir"] = harness.IPCURL(t), dir
					w := from.worker(t, harness.Settings{"urls": cfg["urls"]}, harness.Pipeline{})
					is.NoErr(v.sender(t, cfg).Write(harness.RawRecord("new", []byte("new"))))
					harness.AwaitJournal(t, dir, "waiting 0\nrefused 1")
					return w.AwaitPayload(t, "new")
				}
				got := deliver(to, dir)
				is.Equal(len(got), len(waiting)+1)
				expectSameRecords(t, got, deliver(from, copied), "sp.peer", "sp.sequence", opencdc.MetadataReadAt)
			})
		}
	})
}
