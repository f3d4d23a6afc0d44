package spcore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Serve calls handler for each message, on the thread that read it. A nil return
// confirms the message, and an error nacks it with that reason. The message and
// its slices are valid only during the call; sending it on makes a copy.
//
// With [Options.CPUs], each pinned worker handles the messages of its own links
// on its own CPU, so calls for different links may overlap. Otherwise, and for
// links that are never pinned, the handler runs on the calling goroutine. A
// handler may block: heartbeats and confirmations go on without it.
//
// Serve returns nil once the socket is drained, and otherwise the error of ctx, or [ErrClosed].
func (s *PullSocket) Serve(ctx context.Context, handler func(*Message) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	s.mu.Lock()
	s.inbox.addServers(1)
	s.mu.Unlock()
	var pinned sync.WaitGroup
	defer func() {
		stop(nil) // the handler may have panicked
		pinned.Wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.inbox.addServers(-1)
	}()

	serve := func(d *desk[*pullLink]) {
		if err := s.serveDesk(ctx, d, handler); !errors.Is(err, io.EOF) {
			stop(err)
		}
	}
	for i, d := range s.inbox.pinned {
		pinned.Add(1)
		if err := poller.GoPinned(s.opts.CPUs[i], func() { defer pinned.Done(); serve(d) }); err != nil {
			pinned.Done()
			stop(fmt.Errorf("spcore: %w", err))
		}
	}
	serve(&s.inbox.desk)
	pinned.Wait()
	return context.Cause(ctx)
}

func (s *PullSocket) serveDesk(ctx context.Context, d *desk[*pullLink], handler func(*Message) error) error {
	var m Message
	for s.mu.Lock(); ; {
		err := ctx.Err()
		if err == nil {
			err = s.await(d, &patience{ctx: ctx})
		}
		if err != nil {
			s.mu.Unlock()
			return err
		}
		var in wire.Message
		feed, buffer := d.next(&in)
		m = Message{}
		feed.role.fill(&m, in)
		seq := m.receipt.seq
		s.mu.Unlock()

		err = handler(&m)
		buffer.Release()
		if err != nil {
			Receipt{feed.role, seq}.Nack(err.Error())
		}
		s.mu.Lock()
		feed.role.ack(seq) // after a nack, this does nothing
	}
}
