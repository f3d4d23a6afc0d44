package harness

import (
	"context"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// ExpectOnlyTheFailingRecordNacked has one record fail its worker's pipeline again and
// again, and checks that the sender nacks that record and no other.
func ExpectOnlyTheFailingRecordNacked(t *testing.T, senderBinary, workerBinary string) {
	is, url, records := is.New(t), IPCURL(t), Numbered(20)
	records[11].Metadata = opencdc.Metadata{opencdc.MetadataCollection: "jobs"}
	s := StartSenderOf(t, senderBinary, Settings{"urls": url})
	s.WriteInBackground(t, records)
	answered := make(chan []host.Ack, 1)
	go func() {
		acks, _ := s.Acks(kit.Context(t), len(records))
		answered <- acks
	}()
	for {
		refused := make(chan struct{})
		w := StartWorker(t, Settings{"urls": url, "name": "w"}, Pipeline{Binary: workerBinary, Pipeline: host.Pipeline{Handle: func(ctx context.Context, rec opencdc.Record) {
			if Payload(rec) == "11" {
				close(refused)
				<-ctx.Done()
			}
		}}})
		select {
		case <-refused:
			is.NoErr(w.Fail(kit.Context(t)))
		case acks := <-answered:
			is.Equal(len(acks), len(records))
			for i, ack := range acks {
				is.Equal(ack.Error != "", i == 11)
			}
			is.True(strings.Contains(acks[11].Error, `position "p11" in collection "jobs"`) && strings.Contains(acks[11].Error, "at w:"))
			return
		}
	}
}
