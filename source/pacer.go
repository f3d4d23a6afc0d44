package source

import (
	"context"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// A batch this large has paid for the call or the sync that it costs.
const (
	worthwhileBatch = 128
	worthwhileBytes = 64 << 10
)

// pacer receives batches, and lets a steady trickle gather into larger ones. A
// message after a quiet spell is not delayed, nor is a flood.
type pacer struct {
	interval time.Duration
	next     time.Time
}

func (p *pacer) recv(ctx context.Context, socket receiver, batch []*spcore.Message, maxBytes int) (int, error) {
	if wait := time.Until(p.next); wait > 0 {
		cond.Sleep(ctx, wait)
	}
	n, err := socket.RecvBatch(ctx, batch, maxBytes)
	size := 0
	for _, m := range batch[:n] {
		size += len(m.Header) + len(m.Data)
	}
	// Half of maxBytes may be all that fitted.
	if n < min(len(batch), worthwhileBatch) && size < min(maxBytes/2, worthwhileBytes) {
		p.next = time.Now().Add(p.interval)
	}
	return n, err
}
