package spcore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/presence"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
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
	// Default: 128, or on a pinned poller as many as fit in 2 MiB.
	RecvQueueSize int
	// RecvTimeout limits every receive but RecvTimeout. Default: no limit.
	RecvTimeout time.Duration
	// Dialect is the newest [Message.Dialect] that the application reads.
	Dialect uint8
	// OnOvertaken, if set, is called when the application still has messages whose order
	// matters, and their sender may be about to give their keys to others: see [PushConfig.Grace]. It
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
	inbox       core.Inbox[*pullLink]
	acks        *ack.Receiver
	recvTimeout time.Duration
	draining    bool
	// leased is set by the first message that needs a lease. From then on acks needs to be told the time.
	leased      bool
	beginChecks func()
	born        time.Time
	checked     time.Duration // the socket's age when a receive last checked the leases
	// withdraw ends what presence.Announce has begun.
	withdraw func()
}

// NewPullSocket returns a PULL socket with no peers. Close it when done.
func NewPullSocket(cfg PullConfig) (*PullSocket, error) {
	if err := errors.Join(notNegative("RecvQueueSize", cfg.RecvQueueSize), notNegative("RecvTimeout", cfg.RecvTimeout)); err != nil {
		return nil, err
	}
	s := &PullSocket{recvTimeout: cfg.RecvTimeout, born: time.Now(), withdraw: func() {}}
	if err := s.init(cfg.Options, pattern{protocol: wire.Pull, acks: cfg.Acks, dialect: cfg.Dialect, attach: s.attach, wake: s.inbox.Wake}); err != nil {
		return nil, err
	}
	s.inbox.Init(s.core, cfg.RecvQueueSize, func() bool {
		return s.draining && len(s.core.Links()) == s.acks.Links() && !s.core.Connecting()
	})
	s.acks = ack.NewReceiver(wire.Credit{Messages: defaultWindow, Bytes: s.opts.MaxQueueBytes}, s.log, cfg.OnOvertaken)
	if cfg.Acks != AcksOff {
		s.beginChecks = s.core.EveryTickLater(s.checkLeases)
	}
	if cfg.Name != "" && cfg.Acks != AcksOff {
		s.acks.Host.ID = presence.Host()
		s.acks.Host.Namesakes, s.withdraw = presence.Announce(cfg.Name, s.hello.Instance)
	}
	return s, nil
}

// Recv waits for the next message. The caller owns the result.
func (s *PullSocket) Recv() ([]byte, error) {
	return s.recv(&core.Deadline{Context: background, Timeout: s.recvTimeout})
}

// RecvTimeout is Recv that returns [ErrTimeout] after timeout. With zero it does not wait.
func (s *PullSocket) RecvTimeout(timeout time.Duration) ([]byte, error) {
	return s.recv(atMost(timeout))
}

// RecvContext is Recv with a context.
func (s *PullSocket) RecvContext(ctx context.Context) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return s.recv(&core.Deadline{Context: ctx, Timeout: s.recvTimeout})
}

func (s *PullSocket) recv(d *core.Deadline) ([]byte, error) {
	s.mu.Lock()
	if err := s.await(&s.inbox.FairQueue, d); err != nil {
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
	if err := s.await(&s.inbox.FairQueue, &core.Deadline{Context: background, Timeout: s.recvTimeout}); err != nil {
		s.mu.Unlock()
		return 0, err
	}
	var m wire.Message
	s.inbox.Peek(&m)
	if len(m.Data) > len(buf) {
		s.inbox.WakeOne() // another caller may have room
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
	p, buffer := s.inbox.Next(m)
	seq, _ := p.handOut(m)
	p.ack(seq)
	return buffer
}

// await returns nil once q has a message. It may release the mutex.
func (s *PullSocket) await(q *core.FairQueue[*pullLink], d *core.Deadline) error {
	s.acks.Ask()
	for {
		if err := q.Await(d); err != nil || !s.leased {
			return err
		}
		// time.Since reads one clock, where time.Now reads two. A busy caller need not check for each message.
		if age := time.Since(s.born); age-s.checked >= time.Millisecond {
			s.checked = age
			s.acks.CheckLeases(s.born.Add(age)) // this may drop what is queued
		}
		if !q.Empty() {
			return nil
		}
	}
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
	if err := s.await(&s.inbox.FairQueue, &core.Deadline{Context: ctx, Timeout: s.recvTimeout}); err != nil {
		return 0, err
	}
	return fillBatch(&s.inbox.FairQueue, batch, maxBytes, (*pullLink).fill), nil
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
	s.acks.SetWindow(wire.Credit{Messages: messages, Bytes: bytes})
}

// SetShare sets how many messages a sender that has other peers, or may yet get
// them, leaves unconfirmed here; 0 leaves that to the window. A worker that does
// not know its own speed yet can thus start small without being slow when alone.
func (s *PullSocket) SetShare(messages int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.acks.SetShare(max(messages, 0))
}

// Drain begins a stop that loses nothing, and returns at once. The socket takes
// no new peers. Plain peers are told to hang up, and all that they had sent can
// still be received; after that, receives return [io.EOF]. Acknowledged peers
// get back what has not been received, and go on hearing of confirmations until Close.
func (s *PullSocket) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain(false)
}

// Abandon is Drain for an application that will do nothing more about the
// messages that it has not finished. Their keys can then go to other peers as
// soon as the socket closes, and need not wait for [PushConfig.Grace].
func (s *PullSocket) Abandon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain(true)
}

func (s *PullSocket) drain(abandon bool) {
	s.draining = true
	s.core.StopEndpoints()
	s.acks.Drain(abandon)
	for _, l := range s.core.Links() {
		l.Role().Retire()
	}
	s.inbox.Wake()
}

// Resume tells senders that the application is at work from before this socket,
// such as messages that it had kept on disk. Call it before Listen and Dial, and
// Ack the result when that work is done.
func (s *PullSocket) Resume() Receipt {
	s.mu.Lock()
	defer s.mu.Unlock()
	noLink := &core.Link{Peer: core.Peer{Acknowledged: true}, Counts: new(report.Counts)}
	return Receipt{&pullLink{Link: noLink, socket: s, acks: s.acks.Resume()}, 1}
}

// Close is Shutdown within DrainTimeout.
func (s *PullSocket) Close() error { return s.withinDrainTimeout(s.Shutdown) }

// Shutdown sends the confirmations that are due, until ctx ends, and closes the
// socket. Messages from plain peers that were not received are lost; see Drain.
func (s *PullSocket) Shutdown(ctx context.Context) error {
	defer s.withdraw()
	return s.shutdown(ctx, func() {
		s.drain(false)
		s.inbox.Close()
	})
}

// Serve calls handler for each message, on the thread that read it. A nil return
// confirms the message, and an error nacks it with that reason. The message and
// its slices are valid only during the call; sending it on makes a copy.
//
// With [Options.CPUs], each pinned poller handles the messages of its own links
// on its own CPU, so calls for different links may overlap. Otherwise, and for
// links that are never pinned, the handler runs on the calling goroutine. A
// handler may block: heartbeats and confirmations go on without it.
//
// Serve returns nil once the socket is drained, and otherwise the error of ctx, or [ErrClosed].
func (s *PullSocket) Serve(ctx context.Context, handler func(*Message) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	s.mu.Lock()
	s.inbox.AddServers(1)
	s.mu.Unlock()
	var pinned sync.WaitGroup
	defer func() {
		stop(nil) // the handler may have panicked
		pinned.Wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.inbox.AddServers(-1)
	}()

	serve := func(q *core.FairQueue[*pullLink]) {
		if err := s.serveQueue(ctx, q, handler); !errors.Is(err, io.EOF) {
			stop(err)
		}
	}
	for i, q := range s.inbox.Pinned {
		pinned.Add(1)
		if err := poller.GoPinned(s.opts.CPUs[i], func() { defer pinned.Done(); serve(q) }); err != nil {
			pinned.Done()
			stop(fmt.Errorf("spcore: %w", err))
		}
	}
	serve(&s.inbox.FairQueue)
	pinned.Wait()
	return context.Cause(ctx)
}

func (s *PullSocket) serveQueue(ctx context.Context, q *core.FairQueue[*pullLink], handler func(*Message) error) error {
	var m Message
	for s.mu.Lock(); ; {
		err := ctx.Err()
		if err == nil {
			err = s.await(q, &core.Deadline{Context: ctx})
		}
		if err != nil {
			s.mu.Unlock()
			return err
		}
		var in wire.Message
		p, buffer := q.Next(&in)
		m = Message{}
		p.fill(&m, in)
		seq := m.receipt.seq
		s.mu.Unlock()

		err = handler(&m)
		buffer.Release()
		if err != nil {
			Receipt{p, seq}.Nack(err.Error())
		}
		s.mu.Lock()
		p.ack(seq) // after a nack, this does nothing
	}
}
