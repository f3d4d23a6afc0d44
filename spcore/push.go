package spcore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// maxSendQueueSize is NNG's ceiling on the same option.
	maxSendQueueSize = 8192
	// directAbove is the size from which a message is worth a system call of its own.
	directAbove = 32 << 10
)

// PushConfig configures a [PushSocket]. Its zero value works.
type PushConfig struct {
	Options
	// Acks says which kinds of link to make. Default: plain only.
	Acks AckMode
	// SendQueueSize is how many messages, up to 8192, may wait for a peer
	// before a send blocks. Default: none.
	SendQueueSize int
	// SendTimeout limits every send but SendTimeout. Default: no limit.
	SendTimeout time.Duration
	// OnConfirm, if set, is called once for each message that a send accepted,
	// with its [Message.Tag]. The error is nil if the message was delivered.
	// Calls do not overlap, and come in the order in which peers finish. It runs
	// under the socket's lock: it must be quick and must not call the socket.
	OnConfirm func(tag uint64, err error)

	// Routing says what a [Message.Key] means. Default: the order of each key is kept.
	Routing Routing
	// Grace is how long the keys of a lost peer wait for word that it has
	// finished with them. Default 15 s.
	Grace time.Duration
	// MaxDeliveries is the number of failures, by [Receipt.Nack] or
	// [Receipt.Fail], at which a message is given up with a [*RejectedError].
	// It is not given up while other messages fail too and none succeeds. Default: no limit.
	MaxDeliveries int
	// OutageTimeout, unless 0, makes the socket slow to blame a message. One that has failed goes again
	// after a growing pause, with no other beside it. Such a try counts toward MaxDeliveries only if the
	// earlier messages are finished or fail too. While failures are widespread, or nothing else
	// succeeds, no message is given up until it has failed for OutageTimeout. If that is negative, none is.
	OutageTimeout time.Duration
	// Judge, if set, hears of each failure that a peer reports, and says what a nack means.
	// It needs OutageTimeout, and is called as OnConfirm is.
	Judge func(Failure) Verdict
	// AckTimeout drops a peer that has work and confirms nothing for so long. Default: no limit.
	AckTimeout time.Duration
	// MaxInFlight is how many unconfirmed messages the application allows itself,
	// if it has such a limit. One peer of several gets three quarters of it at most.
	MaxInFlight int
	// OnRoster, if set, gets a list of the peers that may have messages of this socket, whenever that
	// changes. It is called as OnConfirm is. Store the last, and give it to the socket's next run as Roster.
	//
	// A new socket holds back messages with keys until it knows what its peers still have from an earlier
	// run. With a roster it waits for exactly those, for Grace at most. Otherwise it relies on the copy that
	// its peers keep if it has a Name, or else waits until they have had time to connect.
	OnRoster func(roster []byte)
	Roster   []byte

	// Describe, if set, names the message with this tag for the log. It is called as OnConfirm is.
	Describe func(tag uint64) string
	// Translate, if set, puts a message into dialect 0 for a peer that does not
	// read its [Message.Dialect]. An error gives the message up. It is called as OnConfirm is.
	Translate func(header, data []byte) (newHeader, newData []byte, err error)
}

// PushSocket gives each message to one PULL peer, going round those that are ready.
// Messages of one [Message.Key] stay with one peer while it has unfinished ones: see [Claim].
//
// A send that succeeds has only handed the message to the socket. The socket
// keeps it until it is delivered, and gives it to another peer if the first
// fails. Flush, Close and OnConfirm tell of delivery.
type PushSocket struct {
	pushSender
	cfg  PushConfig
	acks *ack.Sender
	// pendingBytes is the size of the pending messages.
	pendingBytes int
	// started is when the socket could first get workers, by the router's time.
	started time.Duration
	// gathered is set once the workers have had time to connect.
	gathered bool
}

// NewPushSocket returns a PUSH socket with no peers. Close it when done.
func NewPushSocket(cfg PushConfig) (*PushSocket, error) {
	if err := errors.Join(
		within("SendQueueSize", cfg.SendQueueSize, 0, maxSendQueueSize), notNegative("SendTimeout", cfg.SendTimeout),
		within("Routing", cfg.Routing, RouteByKey, RouteRoundRobin), notNegative("Grace", cfg.Grace),
		notNegative("MaxDeliveries", cfg.MaxDeliveries), notNegative("AckTimeout", cfg.AckTimeout), notNegative("MaxInFlight", cfg.MaxInFlight),
	); err != nil {
		return nil, err
	}
	cfg.Grace, cfg.Roster = cmp.Or(cfg.Grace, defaultGrace), bytes.Clone(cfg.Roster)
	s := &PushSocket{cfg: cfg}
	if err := s.init(cfg.Options, pattern{protocol: wire.Push, acks: cfg.Acks, grace: cfg.Grace, attach: s.attach, wake: s.wakeSenders}); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.start(s, cfg.Routing, route.Config{
		Grace: cfg.Grace, MaxDeliveries: cfg.MaxDeliveries, MaxKept: cmp.Or(cfg.MaxInFlight, defaultWindow), HashPlain: cfg.Routing == RouteByKey,
		OutageTimeout: cfg.OutageTimeout, NextOrder: s.nextOrder,
		Clock: func() time.Duration { return time.Since(s.born) }, Alarm: s.core.Alarm(s.dispatch),
	})
	s.describeTag = cfg.Describe
	s.acks = ack.NewSender(ack.SenderConfig{
		Router: s.router, Log: s.log, Hello: s.hello, MaxInFlight: cfg.MaxInFlight, AckTimeout: cfg.AckTimeout, MaxUnasked: core.DefaultRecvQueueSize,
		Delivered: s.delivered, Judge: s.judge, Failed: s.failed, Changed: s.linksChanged, Describe: s.describe, OnRoster: cfg.OnRoster,
	})
	s.completeStats = s.explainBacklog
	return s, nil
}

// Send waits until a peer is ready or the send queue has room. The caller may
// reuse data afterwards.
func (s *PushSocket) Send(data []byte) error {
	return s.sendData(&core.Deadline{Context: background, Timeout: s.cfg.SendTimeout}, data)
}

// SendTimeout is Send that returns [ErrTimeout] after timeout. With zero it does not wait.
func (s *PushSocket) SendTimeout(data []byte, timeout time.Duration) error {
	return s.sendData(atMost(timeout), data)
}

// TrySend is Send that returns [ErrNoPeers] in place of waiting.
func (s *PushSocket) TrySend(data []byte) error {
	err := s.SendTimeout(data, 0)
	if errors.Is(err, ErrTimeout) {
		return ErrNoPeers
	}
	return err
}

// SendContext is Send with a context.
func (s *PushSocket) SendContext(ctx context.Context, data []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.sendData(&core.Deadline{Context: ctx, Timeout: s.cfg.SendTimeout}, data)
}

func (s *PushSocket) sendData(d *core.Deadline, data []byte) error {
	var m outbox.Message
	m.Data = data
	s.mu.Lock()
	err := s.send(d, &m, nil, false)
	s.mu.Unlock()
	return err
}

// SendBatch sends each element as a message, with fewer locks and system calls
// than as many calls of Send. It returns how many it accepted.
func (s *PushSocket) SendBatch(ctx context.Context, batch [][]byte) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	d := core.Deadline{Context: ctx, Timeout: s.cfg.SendTimeout}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.core.FlushMarked()
	for i, data := range batch {
		var m outbox.Message
		m.Data = data
		if err := s.send(&d, &m, nil, true); err != nil {
			return i, err
		}
	}
	return len(batch), nil
}

// SendMessage sends m, and takes it over if it succeeds.
// Pooled messages of 4 KiB or more go to the kernel without a copy; smaller
// ones are faster to write end to end with their neighbours.
func (s *PushSocket) SendMessage(ctx context.Context, m *Message) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if len(m.Header) > wire.MaxAckedMessage {
		return fmt.Errorf("%w: its header has %d bytes, and the limit is %d", ErrTooLarge, len(m.Header), wire.MaxAckedMessage)
	}
	var out outbox.Message
	out.Header, out.Data, out.Redelivered, out.Tag, out.Dialect = m.Header, m.Data, m.redelivered, m.Tag, m.Dialect
	s.cfg.Routing.fill(&out.Ticket, m)
	s.mu.Lock()
	err := s.send(&core.Deadline{Context: ctx, Timeout: s.cfg.SendTimeout}, &out, m.buffer, false)
	s.mu.Unlock()
	return m.releaseIfSent(err)
}

// Recv returns [ErrNotSupported]: a PUSH socket only sends.
func (s *PushSocket) Recv() ([]byte, error) { return nil, ErrNotSupported }

// Flush waits until the socket holds no message. It returns an
// [*UndeliveredError] if any was given up with no OnConfirm to hear of it.
func (s *PushSocket) Flush(ctx context.Context) error { return s.flush(ctx) }

// Discard gives up the messages that no peer has: those in the send queue, and
// those that came back from failed links. OnConfirm gets err for each.
func (s *PushSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(err)
}

// Close is Shutdown that gives up once no peer has taken anything for DrainTimeout.
func (s *PushSocket) Close() error { return s.core.WhilePeersProgress(s.Shutdown) }

// Shutdown fails all sends, goes on delivering what was accepted until ctx
// ends, and closes the socket. It returns an [*UndeliveredError] if any is left,
// and [ErrUnread] if a plain peer may not have read all that was written to it.
func (s *PushSocket) Shutdown(ctx context.Context) error {
	return s.shutDownAndReport(ctx, true, func(ctx context.Context) {
		s.awaitDelivery(ctx)
		if s.pending == 0 {
			s.acks.Finish()
		}
	}, s.discard)
}

// send accepts m, whose data is in owner if that is not nil. With more, the
// caller has further messages and ends with FlushMarked. It may release the mutex.
func (s *PushSocket) send(d *core.Deadline, m *outbox.Message, owner *pool.Buffer, more bool) error {
	if len(m.Data) > s.opts.MaxMessageSize {
		return s.checkSize(len(m.Data))
	}
	if limit := &s.opts.Content; limit.Measure != nil && m.Size() > limit.Size {
		// Copies keep the caller's message from escaping to the heap.
		m.Padded = m.Size() <= wire.EncodedLimit(limit.Size) && limit.Measure(copyOf(m.Header), copyOf(m.Data)) <= limit.Size
	}
	if s.opts.LazyDial {
		s.core.StartLazyDials()
	}
	for !s.core.Closed() {
		m.Order = s.order + 1
		hasRoom := s.hasRoom()
		if hasRoom {
			if w := s.router.Pick(&m.Ticket, m.Size()); w != nil {
				s.accept(m)
				s.sendNow(w, m, owner, more)
				return nil
			}
		}
		if !s.router.Fits(&m.Ticket, m.Size()) {
			return tooLarge(m, s.router.Largest())
		}
		// A message that waits for one worker must not hold up those that others could take.
		if hasRoom && (s.router.Waiting() < s.cfg.SendQueueSize || s.router.Failing() || m.Key != 0 && s.router.AnyReady()) {
			s.accept(m)
			queued := *m
			queued.Header, queued.Data = bytes.Clone(m.Header), bytes.Clone(m.Data)
			s.router.Add(queued.Routed())
			s.dispatch()
			return nil
		}
		if s.core.FlushMarked() {
			continue
		}
		if err := d.Err(); err != nil {
			return err
		}
		s.core.Wait(&s.senders, d)
	}
	return ErrClosed
}

// hasRoom counts what it costs to remember the messages beyond the send queue, whose number has no other bound.
func (s *PushSocket) hasRoom() bool {
	return s.pendingBytes+max(s.router.WaitingCost()-route.WaitingCost*s.cfg.SendQueueSize, 0) < s.opts.MaxQueueBytes
}

func (s *PushSocket) accept(m *outbox.Message) {
	s.order++
	s.pending++
	s.pendingBytes += m.Size()
}

// sendNow puts a new message on the link of w, and decides who writes it. It may release the mutex.
func (s *PushSocket) sendNow(w *route.Worker[outbox.Message], m *outbox.Message, owner *pool.Buffer, more bool) {
	l, dialect := linkOf(w), m.Dialect
	switch {
	case !s.prepare(w, l, m):
		return
	case owner != nil && len(m.Data) >= core.ShareAbove && m.Dialect == dialect: // a translation is not in owner
		l.Out.AddShared(m, owner.Retain())
	case len(m.Data) >= directAbove && !l.Peer.Acknowledged && l.CanWrite():
		// This goes straight from the caller's memory, and is copied only if the kernel is full.
		l.Out.AddShared(m, nil)
		l.Write()
		l.Out.Unborrow()
		return
	default:
		l.Out.Add(m)
	}
	if more && !l.HalfFull() {
		s.core.Mark(l)
	} else {
		s.core.Flush(l)
	}
}

func (s *PushSocket) give(w *route.Worker[outbox.Message], waited route.Message[outbox.Message]) {
	m := &waited.Item
	m.Ticket = waited.Ticket
	if w == nil {
		s.giveUp(m, tooLarge(m, s.router.Largest()))
	} else if l := linkOf(w); s.prepare(w, l, m) {
		l.Out.Add(m)
		l.FlushSoon()
	}
}

// prepare fits m for the worker w on link l. If that cannot be done, it gives m up and returns false.
func (s *PushSocket) prepare(w *route.Worker[outbox.Message], l *core.Link, m *outbox.Message) bool {
	if m.Dialect > l.Hello.Dialect && s.cfg.Translate != nil {
		if err := s.translate(w, m); err != nil {
			s.router.Forget(w, &m.Ticket)
			s.giveUp(m, err)
			return false
		}
	}
	m.Stamp = wire.Stamp{}
	if l.Hello.Tracked() {
		m.Stamp.Order, m.Stamp.Set, m.Stamp.Ordered = m.Order, m.Set, m.Ordered && m.Key != 0
		if !l.Hello.Claims {
			m.Stamp.Set = claim.Set{Key: m.Key}
		}
		if m.Size() > wire.MaxAckedMessage-wire.MaxStampLen && m.Size()+m.Stamp.Len() > wire.MaxAckedMessage {
			m.Stamp = wire.Stamp{}
		}
	}
	if m.Ordered {
		s.checkOrder(&m.Ticket)
	}
	l.Counts.Sent++
	if m.Redelivered {
		l.Counts.Redelivered++
	}
	return true
}

func (s *PushSocket) translate(w *route.Worker[outbox.Message], m *outbox.Message) error {
	// Copies keep the caller's message from escaping to the heap.
	header, data, err := s.cfg.Translate(copyOf(m.Header), copyOf(m.Data))
	if err != nil {
		return err
	}
	s.pendingBytes += len(header) + len(data) - m.Size()
	m.Header, m.Data, m.Dialect = header, data, 0
	if !w.Takes(&m.Ticket, m.Size()) {
		return tooLarge(m, w.Limit)
	}
	return s.checkSize(len(m.Data))
}

func tooLarge(m *outbox.Message, limit int) error {
	return fmt.Errorf("%w: it has %d bytes (%d of data, %d of header), and the receiver accepts %d; raise the receiver's maxMessageSize",
		ErrTooLarge, m.Size(), len(m.Data), len(m.Header), limit)
}

func (s *PushSocket) delivered(tag uint64, size int) { s.settle(tag, size, nil) }

func (s *PushSocket) giveUp(m *outbox.Message, err error) {
	if !errors.As(err, new(obsoleteError)) {
		s.warnUndeliverable(m.Size(), err, s.describe(m.Tag)...)
	}
	if s.cfg.OnConfirm == nil || s.core.Ended() {
		s.countLost(m.Size())
	}
	s.settle(m.Tag, m.Size(), err)
}

func (s *PushSocket) settle(tag uint64, size int, err error) {
	s.pendingBytes -= size
	s.settled()
	if s.cfg.OnConfirm != nil {
		s.cfg.OnConfirm(tag, err)
	}
}

// describe adds to attrs what the application says of a message.
func (s *PushSocket) describe(tag uint64, attrs ...slog.Attr) []slog.Attr {
	if s.cfg.Describe == nil || s.core.Ended() {
		return attrs
	}
	return append(attrs, slog.String("record", Printable(s.cfg.Describe(tag))))
}

func (s *PushSocket) wakeSenders() { s.senders.WakeAll() }

func (s *PushSocket) tick(lapsed []*route.Worker[outbox.Message]) {
	s.acks.Tick(lapsed)
	for _, l := range s.core.Links() {
		if p, ok := l.Role().(*plainPushLink); ok {
			p.checkStall()
		}
	}
	if !s.gathered {
		s.linksChanged()
	}
}

// linksChanged works out anew what each link may hold, which depends on the other links and on
// whether the socket has only just started.
func (s *PushSocket) linksChanged() {
	if !s.gathered {
		s.checkStart()
	}
	s.acks.PublishRoster()
	s.acks.SetLimits(len(s.core.Links()), !s.gathered && s.router.Now()-s.started <= s.opts.ReconnectMax)
	s.router.WakeAll()
	s.dispatch()
}

// checkStart ends the start once every worker that an earlier run of this sender
// may have used has had its chance to report leftovers.
func (s *PushSocket) checkStart() {
	if !s.core.Listening() && !s.core.Dialing() {
		s.started = s.router.Now()
		return
	}
	s.acks.Restore(s.cfg.Roster)
	s.cfg.Roster = nil
	// With no roster, a listener cannot know who is missing, only how soon workers dial again.
	waited := s.router.Now() - s.started
	hadTime := waited > s.opts.ReconnectMax+route.TickInterval
	if hadTime {
		s.router.ShortenStart()
	}
	s.gathered = waited >= s.grace || (hadTime || !s.core.Listening()) && s.core.AllDialed() && s.acks.AllReported()
	if s.gathered {
		s.acks.EndStart()
	}
}

func (s *PushSocket) explainBacklog(stats *Stats) {
	stats.Failures, stats.Busy = s.acks.Failures(), s.senders.Len() > 0 || s.router.LacksRoom()
	waiting := s.router.Waiting()+s.senders.Len() > 0
	slowest, age := s.backlog(stats, waiting)
	if slowest == nil {
		return
	}
	if p, ok := slowest.Role().(*ackedPushLink); ok && p.acks.Stuck() {
		stats.Blocked = fmt.Sprintf("worker %s has held a message for %s", slowest.Label(), age.Round(time.Second))
	} else if stats.Blocked == "" && waiting && age > slowAfter && (!s.hasRoom() || !s.router.AnyReady()) {
		stats.Blocked = fmt.Sprintf("workers are full; %s has had its oldest message for %s", slowest.Label(), age.Round(time.Second))
	}
}
