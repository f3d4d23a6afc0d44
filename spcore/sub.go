package spcore

import (
	"context"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// SubConfig configures a [SubSocket]. Its zero value works.
type SubConfig struct {
	Options
	// RecvQueueSize is as [PullConfig.RecvQueueSize].
	RecvQueueSize int
}

// SubSocket receives, from PUB peers, the messages that begin with a prefix to
// which it subscribes. It starts with no subscription.
//
// It drops nothing for lack of room. It stops reading instead, and a stock
// publisher then drops messages, without telling anyone.
type SubSocket struct {
	filtering
	topics   topics
	contexts []*SubContext
	draining bool
}

// NewSubSocket returns a SUB socket with no peers. Close it when done.
func NewSubSocket(cfg SubConfig) (*SubSocket, error) {
	if err := notNegative("RecvQueueSize", cfg.RecvQueueSize); err != nil {
		return nil, err
	}
	s := new(SubSocket)
	if err := s.init(cfg.Options, pattern{protocol: wire.Sub, attach: s.attach, wake: s.inbox.Wake}); err != nil {
		return nil, err
	}
	s.inbox.Init(s.core, cfg.RecvQueueSize, func() bool { return s.draining && len(s.core.Links()) == 0 && !s.core.Connecting() })
	return s, nil
}

// Subscribe adds prefixes, which may hold any bytes. The empty one matches every message.
func (s *SubSocket) Subscribe(prefixes ...string) { s.setTopics(&s.topics, prefixes, true) }

// Unsubscribe removes prefixes. Messages that have already come stay queued.
func (s *SubSocket) Unsubscribe(prefixes ...string) { s.setTopics(&s.topics, prefixes, false) }

func (s *SubSocket) setTopics(t *topics, prefixes []string, wanted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t.set(prefixes, wanted)
}

// Recv waits for the next message, prefix and all. The caller owns the result.
func (s *SubSocket) Recv() ([]byte, error) { return s.RecvContext(background) }

// RecvContext is Recv with a context.
func (s *SubSocket) RecvContext(ctx context.Context) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	if err := s.inbox.Await(&core.Deadline{Context: ctx}); err != nil {
		s.mu.Unlock()
		return nil, err
	}
	var m wire.Message
	_, buffer := s.inbox.Next(&m)
	s.mu.Unlock()
	defer buffer.Release()
	return copyOf(m.Data), nil
}

// RecvMessage waits for the next message, and does not copy it. The caller releases it.
func (s *SubSocket) RecvMessage(ctx context.Context) (*Message, error) {
	var one [1]*Message
	_, err := s.RecvBatch(ctx, one[:], 0)
	return one[0], err
}

// RecvBatch is as [PullSocket.RecvBatch].
func (s *SubSocket) RecvBatch(ctx context.Context, batch []*Message, maxBytes int) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recvBatch(ctx, batch, maxBytes)
}

// Drain begins a stop, and returns at once. Publishers are told to hang up, and
// all that they had written can still be received; after that, the socket's
// receives return [io.EOF].
func (s *SubSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.core.StopEndpoints()
	for _, l := range s.core.Links() {
		l.EndWriting()
	}
	s.inbox.Wake()
}

// Close is Shutdown within DrainTimeout.
func (s *SubSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown closes the socket. Messages that were not received are lost; see Drain.
func (s *SubSocket) Shutdown(ctx context.Context) error {
	return s.shutdown(ctx, func() {
		for _, l := range s.core.Links() {
			l.End(ErrClosed)
		}
		for len(s.contexts) > 0 {
			s.contexts[0].close()
		}
		s.inbox.Close()
	})
}

func (s *SubSocket) attach(l *core.Link) core.Role {
	f := &filterLink{wanted: func(data []byte) bool {
		for _, c := range s.contexts {
			c.offer(l, data)
		}
		return s.topics.match(data)
	}}
	f.init(&s.filtering, l)
	if s.draining {
		l.EndWriting()
	}
	return f
}

// topics is a set of prefixes.
type topics struct {
	all map[string]struct{}
	// shortest is sorted, and leaves out the prefixes that another covers. So only
	// the last one that is not above a message can match it.
	shortest []string
}

func (t *topics) set(prefixes []string, wanted bool) {
	if t.all == nil {
		t.all = make(map[string]struct{})
	}
	for _, prefix := range prefixes {
		if wanted {
			t.all[prefix] = struct{}{}
		} else {
			delete(t.all, prefix)
		}
	}
	t.shortest = t.shortest[:0]
	for _, prefix := range slices.Sorted(maps.Keys(t.all)) {
		if n := len(t.shortest); n == 0 || !strings.HasPrefix(prefix, t.shortest[n-1]) {
			t.shortest = append(t.shortest, prefix)
		}
	}
}

func (t *topics) match(data []byte) bool {
	above := sort.Search(len(t.shortest), func(i int) bool { return t.shortest[i] > string(data) })
	if above == 0 {
		return false
	}
	prefix := t.shortest[above-1]
	return len(data) >= len(prefix) && string(data[:len(prefix)]) == prefix
}

// SubContext has subscriptions and a queue of its own on a shared [SubSocket].
//
// One that falls behind does not hold up the others: it misses messages while it
// holds its share of MaxQueueBytes, and they count as Refused in [Stats]. The
// socket's own subscriptions do hold up all, if nobody receives their messages.
type SubContext struct {
	socket    *SubSocket
	topics    topics
	queue     deque.Deque[*Message]
	bytes     int
	receivers core.WaitList
	closed    bool
}

// NewContext returns a context with no subscription. Close it when done.
func (s *SubSocket) NewContext() *SubContext {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &SubContext{socket: s, closed: s.core.Closed()}
	s.contexts = append(s.contexts, c)
	return c
}

// Subscribe is as [SubSocket.Subscribe].
func (c *SubContext) Subscribe(prefixes ...string) { c.socket.setTopics(&c.topics, prefixes, true) }

// Unsubscribe is as [SubSocket.Unsubscribe].
func (c *SubContext) Unsubscribe(prefixes ...string) { c.socket.setTopics(&c.topics, prefixes, false) }

// Recv waits for the next message, prefix and all. The caller owns the result.
func (c *SubContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context.
func (c *SubContext) RecvContext(ctx context.Context) ([]byte, error) {
	return dataOf(c.RecvMessage(ctx))
}

// RecvMessage is RecvContext that also tells who published. The caller releases the message.
func (c *SubContext) RecvMessage(ctx context.Context) (*Message, error) {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	s.core.StartLazyDials()
	if err := s.core.WaitUntil(&c.receivers, &core.Deadline{Context: ctx}, func() bool { return c.closed || c.queue.Len() > 0 }); err != nil {
		return nil, err
	}
	if c.closed {
		return nil, ErrClosed
	}
	m := c.queue.PopFront()
	c.bytes -= len(m.Data) + copyOverhead
	return m, nil
}

// Close drops what the context holds. Later receives return [ErrClosed].
func (c *SubContext) Close() error {
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	c.close()
	return nil
}

func (c *SubContext) close() {
	c.closed = true
	c.socket.contexts = slices.DeleteFunc(c.socket.contexts, func(other *SubContext) bool { return other == c })
	for c.queue.Len() > 0 {
		c.queue.PopFront().Release()
	}
	c.receivers.WakeAll()
}

// offer queues a copy of a message if the context subscribes to it.
func (c *SubContext) offer(from *core.Link, data []byte) {
	switch s := c.socket; {
	case !c.topics.match(data):
	case c.bytes > s.opts.MaxQueueBytes/len(s.contexts):
		from.Counts.Refused++
		s.log.Warn("message dropped: too many are waiting in a context", from.Attr())
	default:
		c.queue.PushBack(copyFrom(from, data))
		c.bytes += len(data) + copyOverhead
		c.receivers.WakeOne()
	}
}
