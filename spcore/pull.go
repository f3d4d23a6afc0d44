package spcore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// defaultWindow is the number of messages that senders may have unconfirmed.
const defaultWindow = 32768

// PullConfig configures a [PullSocket]. Its zero value works.
type PullConfig struct {
	Options
	// Acks says which kinds of link to make. Default: plain only.
	Acks AckMode
	// RecvQueueSize is the number of waiting messages at which the socket stops
	// reading from a peer. The read that gets there may bring more.
	// Default: 128, or on a pinned worker as many as fit in 2 MiB.
	RecvQueueSize int
	// RecvTimeout limits every receive but RecvTimeout. Default: no limit.
	RecvTimeout time.Duration
	// Dialect is the newest [Message.Dialect] that the application reads.
	Dialect uint8
	// OnOvertaken, if set, is called when the application still has ordered
	// messages from a lost link, and the sender has stopped waiting for them. It
	// should drop them: finishing them now may undo newer ones. OnOvertaken runs
	// under the socket's lock: it must be quick and must not call the socket.
	OnOvertaken func()
}

// PullSocket receives work from PUSH peers, taking from each in turn.
//
// The methods that return bytes confirm a message as they return it. Those that
// return a [Message] leave that to [Receipt.Ack].
type PullSocket struct {
	socket
	inbox       inbox[*pullLink]
	recvTimeout time.Duration

	window    wire.Credit
	senders   []*pullLink // the acknowledged links
	fairShare int
	draining  bool
	asked     bool // the application has called a receive

	leftovers
	onOvertaken func()
}

// NewPullSocket returns a PULL socket with no peers. Close it when done.
func NewPullSocket(cfg PullConfig) (*PullSocket, error) {
	if err := errors.Join(notNegative("RecvQueueSize", cfg.RecvQueueSize), notNegative("RecvTimeout", cfg.RecvTimeout)); err != nil {
		return nil, err
	}
	s := &PullSocket{recvTimeout: cfg.RecvTimeout, onOvertaken: cfg.OnOvertaken}
	s.inbox = inbox[*pullLink]{socket: &s.socket, depth: cfg.RecvQueueSize, drained: s.drained}
	if err := s.init(cfg.Options, wire.Pull, cfg.Acks, s); err != nil {
		return nil, err
	}
	for _, poller := range s.workers.Pinned() {
		s.inbox.pinned = append(s.inbox.pinned, &desk[*pullLink]{poller: poller})
	}
	s.transport.Hello.Dialect = cfg.Dialect
	s.window = wire.Credit{Messages: defaultWindow, Bytes: s.opts.MaxQueueBytes}
	return s, nil
}

// Recv waits for the next message. The caller owns the result.
func (s *PullSocket) Recv() ([]byte, error) {
	return s.recv(&patience{ctx: background, timeout: s.recvTimeout})
}

// RecvTimeout is Recv that returns [ErrTimeout] after timeout. With zero it does not wait.
func (s *PullSocket) RecvTimeout(timeout time.Duration) ([]byte, error) {
	p := atMost(timeout)
	return s.recv(&p)
}

// RecvContext is Recv with a context.
func (s *PullSocket) RecvContext(ctx context.Context) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return s.recv(&patience{ctx: ctx, timeout: s.recvTimeout})
}

func (s *PullSocket) recv(p *patience) ([]byte, error) {
	s.mu.Lock()
	if err := s.await(&s.inbox.desk, p); err != nil {
		s.mu.Unlock()
		return nil, err
	}
	var m wire.Message
	buffer := s.takeConfirmed(&m)
	s.mu.Unlock()

	data := copyOf(m.Data)
	buffer.Release()
	return data, nil
}

// RecvInto is Recv that copies the message into buf, and so allocates nothing.
// If buf is too short it returns the size needed and [io.ErrShortBuffer], and
// the message stays for the next call.
func (s *PullSocket) RecvInto(buf []byte) (int, error) {
	s.mu.Lock()
	if err := s.await(&s.inbox.desk, &patience{ctx: background, timeout: s.recvTimeout}); err != nil {
		s.mu.Unlock()
		return 0, err
	}
	var m wire.Message
	if s.inbox.peek(&m); len(m.Data) > len(buf) {
		s.inbox.wakeOne() // another caller may have room
		s.mu.Unlock()
		return len(m.Data), fmt.Errorf("spcore: the message has %d bytes, and the buffer %d: %w", len(m.Data), len(buf), io.ErrShortBuffer)
	}
	buffer := s.takeConfirmed(&m)
	s.mu.Unlock()
	n := copy(buf, m.Data)
	buffer.Release()
	return n, nil
}

// takeConfirmed takes the next message into m, and returns a reference to its memory.
func (s *PullSocket) takeConfirmed(m *wire.Message) *pool.Buffer {
	feed, buffer := s.inbox.next(m)
	seq, _ := feed.role.handOut(m)
	feed.role.ack(seq)
	return buffer
}

// await returns nil once there is a message. It may release the mutex.
func (s *PullSocket) await(d *desk[*pullLink], p *patience) error {
	if !s.asked {
		s.asked = true
		s.reviewLeftovers(nil)
	}
	for {
		if err := s.inbox.awaitAt(d, p); err != nil || s.awake.IsZero() {
			return err
		}
		if s.checkFrozen(); !d.empty() {
			return nil
		}
	}
}

// copyOf never returns nil, and does not zero what it is about to overwrite.
func copyOf(b []byte) []byte {
	c := make([]byte, len(b))
	copy(c, b)
	return c
}

// RecvMessage waits for the next message, and does not copy it.
// The caller confirms it and releases it.
func (s *PullSocket) RecvMessage(ctx context.Context) (*Message, error) {
	var one [1]*Message
	_, err := s.RecvBatch(ctx, one[:], 0)
	return one[0], err
}

// RecvBatch waits for one message, then fills batch with as many as are there,
// and returns their number. With maxBytes above zero it stops before a message,
// other than the first, that would take their size past that.
func (s *PullSocket) RecvBatch(ctx context.Context, batch []*Message, maxBytes int) (int, error) {
	if err := ctx.Err(); err != nil || len(batch) == 0 {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.await(&s.inbox.desk, &patience{ctx: ctx, timeout: s.recvTimeout}); err != nil {
		return 0, err
	}
	return s.inbox.fillBatch(batch, maxBytes, (*pullLink).fill), nil
}

// Send returns [ErrNotSupported]: a PULL socket only receives.
func (s *PullSocket) Send([]byte) error { return ErrNotSupported }

// SetWindow sets how many messages, and how many bytes, the senders on
// acknowledged links may have unconfirmed between them. Each may always have
// one message. The window starts at 32,768 messages and MaxQueueBytes; a slow
// worker should shrink it, so that work goes to others.
func (s *PullSocket) SetWindow(messages, bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.window = wire.Credit{Messages: messages, Bytes: bytes}
	s.shareWindow()
}

// SetShare sets how many messages a sender that has other peers, or may yet get
// them, leaves unconfirmed here; 0 leaves that to the window. A worker that does
// not know its own speed yet can thus start small without being slow when alone.
func (s *PullSocket) SetShare(messages int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fairShare = max(messages, 0)
	s.reviewLeftovers(nil)
}

// Drain begins a stop that loses nothing, and returns at once. The socket takes
// no new peers. Plain peers are told to hang up, and all that they had sent can
// still be received; after that, receives return [io.EOF]. Acknowledged peers
// get back what has not been received, and go on hearing of confirmations until Close.
func (s *PullSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain()
}

func (s *PullSocket) drain() {
	s.draining = true
	s.stopEndpoints()
	for _, l := range s.links {
		l.role.(*pullLink).drain()
	}
	s.inbox.wake()
}

func (s *PullSocket) drained() bool {
	return s.draining && len(s.links) == len(s.senders) && !s.connecting()
}

// Close is Shutdown within DrainTimeout.
func (s *PullSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown sends the confirmations that are due, until ctx ends, and closes the
// socket. Messages from plain peers that were not received are lost; see Drain.
func (s *PullSocket) Shutdown(ctx context.Context) error {
	s.shutdown(ctx, func() {
		s.drain()
		s.inbox.close()
	})
	return nil
}

func (s *PullSocket) wake() { s.inbox.wake() }
