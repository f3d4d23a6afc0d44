package spcore

import (
	"context"
	"slices"

	"github.com/gammazero/deque"
)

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
	receivers waitList
	closed    bool
}

// NewContext returns a context with no subscription. Close it when done.
func (s *SubSocket) NewContext() *SubContext {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &SubContext{socket: s, closed: s.closed}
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
	s.dialLazy()
	if err := c.receivers.until(&s.mu, &patience{ctx: ctx}, func() bool { return c.closed || c.queue.Len() > 0 }); err != nil {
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
	c.receivers.wakeAll()
}

func (c *SubContext) consider(from *link, data []byte) {
	switch s := c.socket; {
	case !c.topics.match(data):
	case c.bytes > s.opts.MaxQueueBytes/len(s.contexts):
		from.counts.Refused++
		s.log.warn("message dropped: too many are waiting in a context", peerAttr(from.peer.Address))
	default:
		c.queue.PushBack(copyFrom(from, data))
		c.bytes += len(data) + copyOverhead
		c.receivers.wakeOne()
	}
}
