package spcore

import (
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// filtering is a socket that queues only some of what it reads: SUB, REP, RESPONDENT and a raw SURVEYOR.
type filtering struct {
	socket
	inbox core.Inbox[*filterLink]
}

// recvBatch waits for one message, and fills batch as [PullSocket.RecvBatch] does. It may release the mutex.
func (s *filtering) recvBatch(ctx context.Context, batch []*Message, maxBytes int) (int, error) {
	if len(batch) == 0 {
		return 0, nil
	}
	if err := s.inbox.Await(&core.Deadline{Context: ctx}); err != nil {
		return 0, err
	}
	return fillBatch(&s.inbox.FairQueue, batch, maxBytes, (*filterLink).fill), nil
}

// recvOne is recvBatch for one message.
func (s *filtering) recvOne(ctx context.Context) (*Message, error) {
	var one [1]*Message
	_, err := s.recvBatch(ctx, one[:], 0)
	return one[0], err
}

// filterLink is the role of such a socket's links.
type filterLink struct {
	core.IdleRole
	*core.Link
	queue core.RecvQueue[*filterLink]
	// wanted decides about each message as it is read.
	wanted func(data []byte) bool
	// complete, if set, is called for each message as it is handed out.
	complete func(m *Message)
}

func (f *filterLink) init(s *filtering, l *core.Link) {
	f.Link, f.queue = l, core.NewRecvQueue(&s.inbox, l, f)
	l.Join()
}

func (f *filterLink) WantsInput() bool { return f.queue.HasRoom() }

func (f *filterLink) Received(item wire.Item) error {
	f.queue.AddIf(item.Run, f.wanted)
	return nil
}

func (f *filterLink) fill(m *Message, in wire.Message) {
	m.Data, m.from = in.Data, f.Link
	if f.complete != nil {
		f.complete(m)
	}
}

// hasBacktrace reports whether data begins with a backtrace of up to hops links, and counts it if not.
func hasBacktrace(l *core.Link, data []byte, hops int) bool {
	_, _, ok := core.CutBacktrace(l, data, hops)
	if !ok {
		l.Counts.Received++
	}
	return ok
}

// moveBacktrace moves the backtrace, which has been checked, from m's data to its header.
func moveBacktrace(m *Message) { m.Header, m.Data, _ = wire.CutBacktrace(m.Data, wire.MaxHops) }
