package spcore

import (
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// sieve is the side of a plain link that queues only some of what it reads.
// What it drops takes no room in the queue, and so holds up nothing else.
type sieve struct {
	idleRole
	feed[*sieve]
	// keep judges each message as it comes.
	keep func(data []byte) bool
	// dress, if set, completes each message as it is received.
	dress func(m *Message)
	// owed is the cost of the read buffer, until a run in it is queued.
	owed int
}

func (v *sieve) attach(in *inbox[*sieve], l *link) {
	l.join()
	v.feed = in.newFeed(l, v)
}

// received closes the gaps in the run, in place.
func (v *sieve) received(item wire.Item) error {
	run, size := item.Run, 0
	if run.Cost > 0 {
		v.owed = run.Cost
	}
	for rest := run.Frames; len(rest) > 0; {
		var m wire.Message
		frame := rest
		rest = v.link.framing.Cut(rest, &m)
		switch frame = frame[:len(frame)-len(rest)]; {
		case !v.keep(m.Data):
			run.Count--
		case run.Count == item.Run.Count:
			size += len(frame)
		default:
			size += copy(run.Frames[size:], frame)
		}
	}
	if run.Count > 0 {
		run.Frames, run.Cost, v.owed = run.Frames[:size], v.owed, 0
		v.add(run)
	}
	return nil
}

// recvSieved waits for one message, and fills batch as [PullSocket.RecvBatch]
// does. It may release the mutex.
func recvSieved(ctx context.Context, in *inbox[*sieve], batch []*Message, maxBytes int) (int, error) {
	if len(batch) == 0 {
		return 0, nil
	}
	if err := in.await(&patience{ctx: ctx}); err != nil {
		return 0, err
	}
	return in.fillBatch(batch, maxBytes, (*sieve).fill), nil
}

func (v *sieve) fill(m *Message, in wire.Message) {
	if m.Data, m.from = in.Data, v.link; v.dress != nil {
		v.dress(m)
	}
}

// recvOneSieved is recvSieved for one message.
func recvOneSieved(ctx context.Context, in *inbox[*sieve]) (*Message, error) {
	var one [1]*Message
	_, err := recvSieved(ctx, in, one[:], 0)
	return one[0], err
}

// copyOverhead is about what the result of copyFrom costs beside its data.
const copyOverhead = 192

// copyFrom returns a received message that can wait without holding a whole read buffer.
func copyFrom(l *link, data []byte) *Message {
	m := NewMessage(len(data))
	copy(m.Data, data)
	m.from = l
	return m
}

// dataOf turns the result of a RecvMessage into that of a Recv.
func dataOf(m *Message, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	defer m.Release()
	return copyOf(m.Data), nil
}
