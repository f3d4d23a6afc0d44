//go:build unix

package acceptance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestAvroInEachPeersDialect(t *testing.T) {
	t.Parallel()
	for _, journal := range []bool{false, true} {
		start := func(t *testing.T, url string) Sender {
			if journal {
				return StartSender(t, Settings{"urls": url, "journal.dir": t.TempDir()})
			}
			return StartSender(t, Settings{"urls": url})
		}
		t.Run(fmt.Sprint("a source gets it once, journal ", journal), func(t *testing.T) {
			url := IPCURL(t)
			w, s := StartWorker(t, Settings{"urls": url}, Pipeline{}), start(t, url)
			rec := s.AvroText(t, strings.Repeat("x", 3_900_000))
			Check(t, s.Write(rec))
			s.ExpectAcked(t, []opencdc.Record{rec})
			got := w.Await(t, 1)[0]
			is.New(t).True(Payload(got) == Payload(rec) && got.Metadata[opencdc.MetadataPayloadSchemaSubject] == "worker:notes")
		})
		for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acknowledged": spcore.AcksRequired} {
			t.Run(fmt.Sprint(name, " programs get JSON, journal ", journal), func(t *testing.T) {
				url := IPCURL(t)
				pull, s := ListenPull(t, url, spcore.PullConfig{Acks: acks}), start(t, url)
				Check(t, s.Write(s.AvroText(t, "x")))
				is.New(t).Equal(Recv(t, pull), `{"s":"x"}`)
			})
		}
	}
}
