package spcore

import (
	"context"
	"maps"
	"slices"
	"sort"
	"strings"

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
	socket
	inbox    inbox[*sieve]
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
	s.inbox = inbox[*sieve]{socket: &s.socket, depth: cfg.RecvQueueSize, drained: func() bool {
		return s.draining && len(s.links) == 0 && !s.connecting()
	}}
	if err := s.init(cfg.Options, wire.Sub, AcksOff, s); err != nil {
		return nil, err
	}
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
	if err := s.inbox.await(&patience{ctx: ctx}); err != nil {
		s.mu.Unlock()
		return nil, err
	}
	var m wire.Message
	_, buffer := s.inbox.next(&m)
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
	return recvSieved(ctx, &s.inbox, batch, maxBytes)
}

// Drain begins a stop, and returns at once. Publishers are told to hang up, and
// all that they had written can still be received; after that, the socket's
// receives return [io.EOF].
func (s *SubSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.stopEndpoints()
	for _, l := range s.links {
		l.endWriting()
	}
	s.inbox.wake()
}

// Close is Shutdown within DrainTimeout.
func (s *SubSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown closes the socket. Messages that were not received are lost; see Drain.
func (s *SubSocket) Shutdown(ctx context.Context) error {
	s.shutdown(ctx, func() {
		for _, l := range s.links {
			l.end(ErrClosed)
		}
		for len(s.contexts) > 0 {
			s.contexts[0].close()
		}
		s.inbox.close()
	})
	return nil
}

func (s *SubSocket) wake() { s.inbox.wake() }

func (s *SubSocket) attach(l *link) role {
	v := &sieve{keep: func(data []byte) bool {
		for _, c := range s.contexts {
			c.consider(l, data)
		}
		return s.topics.match(data)
	}}
	v.attach(&s.inbox, l)
	if s.draining {
		l.endWriting()
	}
	return v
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
