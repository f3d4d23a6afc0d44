package destination

import (
	"context"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// jobOverhead is about what a job takes besides its message, here and in a socket.
	jobOverhead = 512
	// expectedDecay makes the room that is kept for a reply shrink by an eighth with each smaller one.
	expectedDecay = 8
)

// jobState says how far a record has got on its way through a worker to a collector.
type jobState int

const (
	asked     jobState = iota // its request is with the REQ socket
	dropped                   // its reply found no room, so it has to be asked for again
	answered                  // its result waits here
	forwarded                 // its result is with the PUSH socket
	finished
)

type job struct {
	tag   uint64
	state jobState
	added time.Time
	// message is the request, and once that is answered the result, as a journal entry. It is never changed in place.
	message []byte
	cost    int
}

// resequencer puts results back into the order of their records, and bounds the bytes of all that is
// not confirmed yet. It does no I/O. It is safe for concurrent use, also under a socket's lock.
//
// The size of a reply is not known in advance, so room is kept for one like the recent large ones. If
// replies suddenly grow far beyond that, those above hardLimit are dropped. The oldest job's never is.
type resequencer struct {
	maxBytes, hardLimit int

	mu      sync.Mutex
	changed cond.Cond
	jobs    map[uint64]*job // by tag, until they are finished
	// queue is in the order of the records, and begins with the oldest that is not forwarded.
	queue  deque.Deque[*job]
	counts [finished + 1]int
	// bytes is the cost of all jobs, and expected the room that is kept for each reply.
	bytes, expected int
	blockedAdds     int
	closed          bool
}

func newResequencer(maxBytes, maxReply int) *resequencer {
	return &resequencer{maxBytes: maxBytes, hardLimit: 2 * max(maxBytes, maxReply), jobs: make(map[uint64]*job)}
}

// add waits for room, and enters a record that is asked for, or that is answered because it needs no worker.
func (q *resequencer) add(ctx context.Context, tag uint64, state jobState, message []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.blockedAdds++
	err := q.changed.Wait(ctx, &q.mu, func() bool {
		return q.closed || len(q.jobs) == 0 || q.hasRoom() && q.counts[dropped] == 0 && !q.collectorsLag()
	})
	q.blockedAdds--
	if err != nil {
		return err
	} else if q.closed {
		return spcore.ErrClosed
	}
	j := &job{tag: tag, state: state, added: time.Now()}
	q.jobs[tag] = j
	q.queue.PushBack(j)
	q.counts[state]++
	q.move(j, state, message)
	return nil
}

func (q *resequencer) hasRoom() bool { return q.bytes+q.counts[asked]*q.expected < q.maxBytes }

// collectorsLag reports whether more results wait for the collectors than these have in hand. That many
// keep them busy until their next confirmations, and any more would only be done again after a kill.
func (q *resequencer) collectorsLag() bool {
	return q.oldestIs(answered) && q.counts[answered] > q.counts[forwarded]
}

func (q *resequencer) oldestIs(state jobState) bool {
	return q.queue.Len() > 0 && q.queue.Front().state == state
}

// move is called with mu held. A job that is forwarded keeps its cost, since the socket has a copy.
func (q *resequencer) move(j *job, state jobState, message []byte) {
	q.counts[j.state]--
	q.counts[state]++
	q.bytes -= j.cost
	switch state {
	case asked:
		j.cost = 2*len(message) + jobOverhead // the socket has a copy
	case dropped, answered:
		j.cost = len(message) + jobOverhead
	case finished:
		j.cost = 0
		delete(q.jobs, j.tag)
	case forwarded:
	}
	q.bytes += j.cost
	j.state, j.message = state, message
	for q.oldestIs(forwarded) || q.oldestIs(finished) {
		q.queue.PopFront()
	}
	q.changed.Broadcast()
}

// admitReply returns the request for which a reply of size bytes has come, or nil if the reply is to be dropped.
func (q *resequencer) admitReply(tag uint64, size int) (request []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	j := q.jobs[tag]
	q.expected = max(size, q.expected-q.expected/expectedDecay)
	if size > len(j.message) && q.bytes+size > q.hardLimit && j != q.queue.Front() {
		q.move(j, dropped, j.message)
		return nil
	}
	return j.message
}

// advance moves a job on, unless it is finished. Only one that is answered takes a message.
func (q *resequencer) advance(tag uint64, state jobState, message []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if j := q.jobs[tag]; j != nil {
		q.move(j, state, message)
	}
}

// nextResult waits until the oldest job is answered, and returns it. It stays the oldest until it is moved on.
func (q *resequencer) nextResult(ctx context.Context) (job, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err := q.changed.Wait(ctx, &q.mu, func() bool { return ctx.Err() == nil && q.oldestIs(answered) }); err != nil {
		return job{}, err
	}
	return *q.queue.Front(), nil
}

// nextDropped waits until there is room for a reply that was dropped, and returns its job, which then counts as asked.
func (q *resequencer) nextDropped(ctx context.Context) (job, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	err := q.changed.Wait(ctx, &q.mu, func() bool {
		return ctx.Err() == nil && q.counts[dropped] > 0 && (q.hasRoom() || q.oldestIs(dropped))
	})
	if err != nil {
		return job{}, err
	}
	j := q.queue.At(q.queue.Index(func(j *job) bool { return j.state == dropped }))
	q.move(j, asked, j.message)
	return *j, nil
}

// close fails every add from now on.
func (q *resequencer) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.changed.Broadcast()
}

// awaitForwarded returns when no job waits for a reply or a collector, or when ctx ends.
func (q *resequencer) awaitForwarded(ctx context.Context) {
	q.mu.Lock()
	defer q.mu.Unlock()
	_ = q.changed.Wait(ctx, &q.mu, func() bool { return q.queue.Len() == 0 })
}

// unforwarded returns the jobs that wait for a reply or a collector.
func (q *resequencer) unforwarded() (jobs []job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for j := range q.queue.Iter() {
		if j.state < forwarded {
			jobs = append(jobs, *j)
		}
	}
	return jobs
}

// jobCounts is a resequencer at one moment.
type jobCounts struct {
	unanswered, answered, forwarded, blockedAdds int
	// These are about the oldest job that is not forwarded: whether it lacks its result, and its age.
	needsReply bool
	waited     time.Duration
	// full is set if no further job has room.
	full bool
}

func (q *resequencer) count() jobCounts {
	q.mu.Lock()
	defer q.mu.Unlock()
	c := jobCounts{
		unanswered: q.counts[asked] + q.counts[dropped], answered: q.counts[answered], forwarded: q.counts[forwarded],
		blockedAdds: q.blockedAdds, full: !q.hasRoom(),
	}
	if q.queue.Len() > 0 {
		c.needsReply, c.waited = !q.oldestIs(answered), time.Since(q.queue.Front().added)
	}
	return c
}
