package source

import (
	"bytes"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// readInterval spaces out small batches, each of which is a gRPC message to Conduit.
const readInterval = 4 * time.Millisecond

// pullFeed hands on what a receiver gets.
type pullFeed struct {
	receiver
	log   *slog.Logger
	batch [maxBatch]*spcore.Message
	pacer pacer
	seq   uint64
	plain atomic.Uint64 // messages handed on from plain links
}

func newPullFeed(c *config, options spcore.Options) (*pullFeed, error) {
	socket, err := newReceiver(c, options)
	return &pullFeed{receiver: socket, log: options.Logger, pacer: pacer{interval: readInterval}}, err
}

func (f *pullFeed) read(ctx context.Context, limit, maxBytes int) ([]message, error) {
	n, err := f.pacer.recv(ctx, f.receiver, f.batch[:limit], maxBytes)
	if err != nil {
		return nil, err
	}
	messages := make([]message, n)
	for i, m := range f.batch[:n] {
		receipt := f.receipt(m)
		if !m.Peer().Acknowledged {
			f.plain.Add(1)
		}
		header := bytes.Clone(m.Header)
		f.seq++
		messages[i] = take(m, f.seq)
		messages[i].header, messages[i].awaited = header, receipt.awaited
		messages[i].ack = func() error { receipt.Ack(); return nil }
	}
	return messages, nil
}

func (f *pullFeed) Shutdown(ctx context.Context) error {
	err := f.receiver.Shutdown(ctx)
	if lost := f.lost(f.plain.Load()); lost > 0 {
		f.log.Warn("stopped before the pipeline took all that plain peers had sent; set journal.dir to keep it", "lostAtLeast", lost)
	}
	return err
}
