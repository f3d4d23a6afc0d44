//go:build unix

package plugin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestAvroInEachPeersDialect(t *testing.T) {
	t.Parallel()
	for _, journal := range []bool{false, true} {
		start := func(t *testing.T, url string) harness.Sender {
			if journal {
				return harness.StartSender(t, harness.Settings{"urls": url, "journal.dir": t.TempDir()})
			}
			return harness.StartSender(t, harness.Settings{"urls": url})
		}
		t.Run(fmt.Sprint("a source gets it once, journal ", journal), func(t *testing.T) {
			url := harness.IPCURL(t)
			w, s := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{}), start(t, url)
			rec := s.AvroText(t, strings.Repeat("x", 3_900_000))
			harness.Check(t, s.Write(rec))
			s.ExpectAcked(t, []opencdc.Record{rec})
			got := w.Await(t, 1)[0]
			is.New(t).True(harness.Payload(got) == harness.Payload(rec) && got.Metadata[opencdc.MetadataPayloadSchemaSubject] == "worker:notes")
		})
		for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acknowledged": spcore.AcksRequired} {
			t.Run(fmt.Sprint(name, " programs get JSON, journal ", journal), func(t *testing.T) {
				url := harness.IPCURL(t)
				pull, s := harness.ListenPull(t, url, spcore.PullConfig{Acks: acks}), start(t, url)
				harness.Check(t, s.Write(s.AvroText(t, "x")))
				is.New(t).Equal(harness.Recv(t, pull), `{"s":"x"}`)
			})
		}
	}
}
