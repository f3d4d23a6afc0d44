package source

import (
	"bytes"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// readInterval spaces out small batches, each of which is a gRPC message to Conduit.
const readInterval = 4 * time.Millisecond

// directFeed hands on what a receiver gets, with no journal between.
type directFeed struct {
	receiver
	log     *slog.Logger
	conduit *plugin.Conduit
	batch   [maxBatch]*spcore.Message
	pacer   pacer
	seq     uint64
	// Of the messages that nobody sends again, plain were handed on and plainAcked acked.
	plain, plainAcked atomic.Uint64
}

func newDirectFeed(c *config, options spcore.Options, r *relay, conduit *plugin.Conduit) (*directFeed, error) {
	socket, err := newReceiver(c, options, r)
	return &directFeed{receiver: socket, log: options.Logger, conduit: conduit, pacer: pacer{interval: readInterval}}, err
}

func (f *directFeed) read(ctx context.Context, limit, maxBytes int) ([]message, error) {
	n, err := f.pacer.recv(ctx, f.receiver, f.batch[:limit], maxBytes)
	if err != nil {
		return nil, err
	}
	messages := make([]message, n)
	for i, m := range f.batch[:n] {
		receipt := f.receipt(m)
		header := bytes.Clone(m.Header)
		f.seq++
		messages[i] = take(m, f.seq)
		messages[i].header, messages[i].awaited, messages[i].receipt = header, receipt.awaited, receipt.Receipt
		messages[i].senderHasCopy = receipt.relay != nil
		if receipt.awaited {
			messages[i].ack = func() error { receipt.Ack(); return nil }
		} else {
			messages[i].ack = f.tookPlain(receipt)
		}
	}
	return messages, nil
}

func (f *directFeed) Shutdown(ctx context.Context) error {
	if f.plain.Load() > 0 {
		f.countRest(ctx)
	}
	defer f.reportLoss()
	return f.receiver.Shutdown(ctx)
}
