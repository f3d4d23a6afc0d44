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
		start := func(t *testing.T, url string) sender {
			if journal {
				return startSender(t, settings{"urls": url, "journal.dir": t.TempDir()})
			}
			return startSender(t, settings{"urls": url})
		}
		t.Run(fmt.Sprint("a source gets it once, journal ", journal), func(t *testing.T) {
			url := ipcURL(t)
			w, s := startWorker(t, settings{"urls": url}, pipeline{}), start(t, url)
			rec := s.avroText(t, strings.Repeat("x", 3_900_000))
			check(t, s.Write(rec))
			s.expectAcked(t, []opencdc.Record{rec})
			got := w.await(t, 1)[0]
			is.New(t).True(payload(got) == payload(rec) && got.Metadata[opencdc.MetadataPayloadSchemaSubject] == "worker:notes")
		})
		for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acknowledged": spcore.AcksRequired} {
			t.Run(fmt.Sprint(name, " programs get JSON, journal ", journal), func(t *testing.T) {
				url := ipcURL(t)
				pull, s := listenPull(t, url, spcore.PullConfig{Acks: acks}), start(t, url)
				check(t, s.Write(s.avroText(t, "x")))
				is.New(t).Equal(recv(t, pull), `{"s":"x"}`)
			})
		}
	}
}
