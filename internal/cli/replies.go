package cli

import (
	"context"
	"sync"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxUnprinted is the size of the waiting replies at which no more is asked.
const maxUnprinted = 64 << 20

// requester is a REQ socket that prints its replies in the order of the requests.
type requester struct {
	*spcore.ReqSocket

	mu      sync.Mutex
	changed cond.Cond
	asked   deque.Deque[uint64] // the numbers of the lines that are not printed
	replies map[uint64][]byte   // nil for a line that failed
	bytes   int
	ended   bool
}

func (r *requester) SendMessage(ctx context.Context, m *spcore.Message) error {
	r.mu.Lock()
	err := r.changed.Wait(ctx, &r.mu, func() bool { return r.bytes < maxUnprinted })
	r.asked.PushBack(m.Tag)
	r.mu.Unlock()
	if err == nil {
		err = r.ReqSocket.SendMessage(ctx, m)
	}
	if err != nil {
		r.settle(m.Tag, nil, err)
	}
	return err
}

func (r *requester) settle(number uint64, reply []byte, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replies[number] = nil
	if err == nil {
		r.replies[number] = append([]byte{}, reply...)
	}
	r.bytes += len(reply) + replyOverhead
	r.changed.Broadcast()
}

// end is called after the last settle.
func (r *requester) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ended = true
	r.changed.Broadcast()
}

// print goes on until end, or until standard output fails.
func (r *requester) print() error {
	out := newOutput()
	for row := r.nextRow(); len(row) > 0; row = r.nextRow() {
		for _, reply := range row {
			if reply != nil {
				out.line(reply)
			}
		}
		if err := out.Flush(); err != nil {
			return err
		}
	}
	return nil
}

// nextRow waits for the oldest line's outcome, and returns it with those that follow without a gap.
func (r *requester) nextRow() (row [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.changed.Broadcast()
	_ = r.changed.Wait(context.Background(), &r.mu, func() bool { return r.ended || r.oldestSettled() })
	for r.oldestSettled() {
		number := r.asked.PopFront()
		row = append(row, r.replies[number])
		r.bytes -= len(r.replies[number]) + replyOverhead
		delete(r.replies, number)
	}
	return row
}

func (r *requester) oldestSettled() (settled bool) {
	if r.asked.Len() > 0 {
		_, settled = r.replies[r.asked.Front()]
	}
	return settled
}
