package source

import (
	"context"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxCountTime bounds the wait for plain peers to hang up, when what they sent can only be counted.
const maxCountTime = time.Second

// tookPlain notes a message that its sender will not send again, and returns its ack.
func (f *directFeed) tookPlain(r receipt) (ack func() error) {
	if f.plain.Add(1) == 1 {
		// The warning covers both engines, because Conduit does not tell a plugin which one runs it.
		f.log.Warn("a plain peer cannot send again, so its unfinished messages are lost if this pipeline fails, " +
			"and at every stop under Conduit's v2 engine; set journal.dir to keep them")
	}
	return func() error {
		r.Ack()
		f.plainAcked.Add(1)
		return nil
	}
}

// countRest receives what plain peers had sent, the kernel's buffers included,
// which brings it into the socket's counts. It leaves half of ctx's time.
func (f *directFeed) countRest(ctx context.Context) {
	limit := maxCountTime
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/2)
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	f.Drain()
	batch := make([]*spcore.Message, maxBatch)
	for {
		n, err := f.RecvBatch(ctx, batch, 0)
		if err != nil {
			return
		}
		for _, m := range batch[:n] {
			m.Release()
		}
	}
}

// reportLoss gives a range, since the acks of a pipeline's last records may not reach us.
func (f *directFeed) reportLoss() {
	least, most := f.lost(f.plain.Load()), f.lost(f.plainAcked.Load())
	if f.conduit.Standalone() && f.conduit.State() == plugin.Stopping {
		most = least // Conduit has finished all that it was given
	}
	if most > 0 {
		f.log.Warn("stopped before the pipeline took all that plain peers had sent; set journal.dir to keep it", "lostAtLeast", least, "lostAtMost", most)
	}
}
