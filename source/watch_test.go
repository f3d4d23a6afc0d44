package source

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestAStuckPipelineIsReportedAndCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log := is.New(t), kit.NewLog(t)
		s := &source{log: log.Logger(), stream: stream{kind: liveKind}}
		s.config.socket.Options.Name = "w1"
		s.window = window{log: s.log, maxBytes: 100, sizer: newSizer(100, 0), resized: func(*sizer) {}}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go s.watch(ctx)
		after := func(d time.Duration, parts ...string) int {
			time.Sleep(d) // on the fake clock
			return log.Count(parts...)
		}
		is.Equal(after(time.Hour, "stuck"), 0)
		s.window.add([]message{{seq: 1, place: record.Place{Position: "0/16B", Collection: "accounts"}}})
		is.Equal(after(29*time.Second, "stuck"), 0)
		is.Equal(after(time.Minute, "is stuck", "worker=w1", "age=30s", "0/16B", "accounts"), 1)
		is.NoErr(s.window.ack(1))
		is.Equal(after(time.Second, "no longer stuck"), 1)
	})
}

func TestKeptReceiptsStayFewUnderAnyBacklog(t *testing.T) {
	var kept keptReceipts
	for at := range uint64(100_000) {
		kept.add(at, receipt{link: uint32(at % 3)})
	}
	is.New(t).True(len(kept) <= maxKeptMarks+3)
	links := map[uint32]bool{}
	kept.release(99_996, func(receipt) {})
	kept.release(99_999, func(r receipt) { links[r.link] = true })
	is.New(t).Equal(len(links), 3) // the last of each link is still there
}
