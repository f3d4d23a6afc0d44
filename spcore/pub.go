package spcore

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// PubConfig configures a [PubSocket]. Its zero value works.
type PubConfig struct {
	Options
	// Wait makes a socket that drops nothing. A send waits until there is a
	// subscriber, and for the slowest one. A message is delivered once it is
	// written to each subscriber that is still connected, and to at least one;
	// what nobody got is kept for the next to come.
	Wait bool
	// SlowTimeout, with Wait, disconnects a subscriber for which a message has
	// waited this long, so that the others can go on. Default: never.
	SlowTimeout time.Duration
	// OnConfirm, with Wait, is as [PushConfig.OnConfirm]. Calls come in the order of the sends.
	OnConfirm func(tag uint64, err error)
}

// PubSocket gives each message to all its SUB peers, which pick theirs by prefix.
//
// Unless [PubConfig.Wait] is set, a send never blocks. A subscriber that has
// left its share of MaxQueueBytes unread misses the message, which counts as
// Refused in [Stats].
type PubSocket struct {
	deliverer
	wait        bool
	slowTimeout time.Duration
	onConfirm   func(tag uint64, err error)

	// The rest is for Wait. Messages are numbered from 0.
	queue   deque.Deque[*publication] // all that is not delivered
	first   uint64                    // the number of the oldest in queue
	reached uint64                    // the first that no subscriber has got
}

// NewPubSocket returns a PUB socket with no peers. Close it when done.
func NewPubSocket(cfg PubConfig) (*PubSocket, error) {
	if err := notNegative("SlowTimeout", cfg.SlowTimeout); err != nil {
		return nil, err
	}
	if !cfg.Wait && (cfg.SlowTimeout > 0 || cfg.OnConfirm != nil) {
		return nil, errors.New("spcore: SlowTimeout and OnConfirm need Wait")
	}
	s := &PubSocket{wait: cfg.Wait, slowTimeout: cfg.SlowTimeout, onConfirm: cfg.OnConfirm}
	if err := s.init(cfg.Options, pattern{protocol: wire.Pub, attach: s.attach, wake: s.senders.WakeAll}); err != nil {
		return nil, err
	}
	return s, nil
}

// Send publishes data, which the caller may reuse afterwards.
func (s *PubSocket) Send(data []byte) error { return s.send(background, core.Packet{Body: data}, 0) }

// SendContext is Send with a context.
func (s *PubSocket) SendContext(ctx context.Context, data []byte) error {
	return s.send(ctx, core.Packet{Body: data}, 0)
}

// SendMessage publishes m's data, and takes m over if it succeeds.
func (s *PubSocket) SendMessage(ctx context.Context, m *Message) error {
	return m.releaseIfSent(s.send(ctx, packetOf(m), m.Tag))
}

func (s *PubSocket) send(ctx context.Context, p core.Packet, tag uint64) error {
	if err := cmp.Or(ctx.Err(), s.checkSize(len(p.Body))); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.core.StartLazyDials()
	if s.wait {
		if err := s.core.WaitUntil(&s.senders, &core.Deadline{Context: ctx}, func() bool { return s.core.Closed() || s.allReady() }); err != nil {
			return err
		}
	}
	switch {
	case s.core.Closed():
		return ErrClosed
	case s.wait:
		s.publish(p, tag)
		s.core.FlushMarked()
	default:
		p.Broadcast(s.core)
	}
	return nil
}

// Flush waits until all that a socket with Wait has accepted is delivered. It
// returns an [*UndeliveredError] if any was given up with no OnConfirm to hear of it.
func (s *PubSocket) Flush(ctx context.Context) error {
	if !s.wait {
		return ErrNotSupported
	}
	return s.flush(ctx)
}

// Discard gives up the messages that are kept for the next subscriber.
// OnConfirm gets err for each.
func (s *PubSocket) Discard(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.discard(cmp.Or(err, ErrNoPeers))
}

// Close is Shutdown within DrainTimeout, which with Wait counts from the last
// time that a subscriber took something.
func (s *PubSocket) Close() error {
	if s.wait {
		return s.core.WhilePeersProgress(s.Shutdown)
	}
	return s.withinDrainTimeout(s.Shutdown)
}

// Shutdown fails all sends, writes what is queued until ctx ends, and closes the
// socket. With Wait it returns an [*UndeliveredError] if any message is left,
// and [ErrUnread] if a subscriber may not have read all that was written to it.
func (s *PubSocket) Shutdown(ctx context.Context) error {
	if !s.wait {
		return s.shutdown(ctx, func() {})
	}
	return s.shutDownAndReport(ctx, true, s.awaitDelivery, s.discard)
}

func (s *PubSocket) attach(l *core.Link) core.Role {
	l.Join()
	if !s.wait {
		return core.IdleRole{} // it reads only to notice the peer's hang-up
	}
	// A new subscriber starts at the first message that nobody has got.
	p := &pubLink{Link: l, socket: s, next: s.reached, end: s.reached, since: time.Now()}
	for n := p.next; n < s.end(); n++ {
		p.add(s.at(n))
		l.FlushSoon()
	}
	return p
}

// publication is a message that a PUB socket with Wait has yet to deliver.
type publication struct {
	core.Packet
	tag     uint64
	sent    time.Time // set only with a SlowTimeout
	waiting int       // links that have yet to write it
	cuts    int       // links that ended in the middle of it
	err     error
}

// pubLink follows one subscriber's way through the queue. Its outbox holds the
// messages from next to end, and nothing else.
type pubLink struct {
	core.IdleRole
	*core.Link
	socket    *PubSocket
	next, end uint64
	offset    uint64 // where next begins in the stream
	since     time.Time
	watching  bool // with the link's ticker
}

func (s *PubSocket) end() uint64              { return s.first + uint64(s.queue.Len()) }
func (s *PubSocket) at(n uint64) *publication { return s.queue.At(int(n - s.first)) }

// allReady reports whether there are subscribers, and each has room. That also
// bounds the queue's bytes, which are no more than the slowest one's outbox has.
func (s *PubSocket) allReady() bool {
	for _, l := range s.core.Links() {
		if l.Joined() && l.Full() {
			return false
		}
	}
	return s.core.Peers() > 0 && route.WaitingCost*s.queue.Len() < s.opts.MaxQueueBytes
}

func (s *PubSocket) publish(p core.Packet, tag uint64) {
	m := &publication{Packet: p.Retained(), tag: tag}
	if s.slowTimeout > 0 {
		m.sent = time.Now()
	}
	s.queue.PushBack(m)
	s.pending++
	for _, l := range s.core.Links() {
		if l.Joined() {
			l.Role().(*pubLink).add(m)
			s.core.Mark(l)
		}
	}
}

// confirm settles the oldest messages, as far as nobody waits for them.
func (s *PubSocket) confirm() {
	for s.first < s.reached && s.queue.Front().waiting == 0 {
		m := s.queue.PopFront()
		s.first++
		if m.err != nil && (s.onConfirm == nil || s.core.Closed()) {
			s.countLost(len(m.Body))
		}
		if s.onConfirm != nil {
			s.onConfirm(m.tag, m.err)
		}
		m.Owner.Release()
		s.settled()
	}
	s.senders.WakeAll()
}

// discard gives up what no subscriber has got or is about to.
func (s *PubSocket) discard(err error) {
	for ; s.reached < s.end() && s.at(s.reached).waiting == 0; s.reached++ {
		s.at(s.reached).err = err
	}
	s.confirm()
}

func (p *pubLink) add(m *publication) {
	m.waiting++
	p.end++
	m.AddTo(p.Link)
	if timeout := p.socket.slowTimeout; timeout > 0 && !p.watching {
		p.watching = true
		p.TickEvery(timeout)
	}
}

func (p *pubLink) AfterWrite() {
	s := p.socket
	for ; p.next < p.end; p.next++ {
		m := s.at(p.next)
		end := p.offset + uint64(p.Framing.LengthSize()+len(m.Body))
		if end > p.Out.Written() {
			break
		}
		p.offset = end
		p.Counts.Acked++
		m.waiting--
	}
	s.reached = max(s.reached, p.next)
	if p.WriteEnded() && p.next < p.end {
		p.dropUnwritten()
	}
	s.confirm()
}

// dropUnwritten lets go of what the subscriber will never get.
func (p *pubLink) dropUnwritten() {
	s := p.socket
	for ; p.end > p.next; p.end-- {
		m := s.at(p.end - 1)
		m.waiting--
		p.Counts.Refused++
		if s.core.Ended() { // it is we who gave up, and not the subscriber
			m.err = cmp.Or(m.err, ErrClosed)
		}
	}
	if p.next != s.reached || p.Out.Written() == p.offset || errors.Is(p.Err(), errTooSlow) {
		return
	}
	m := s.at(p.next)
	m.cuts++
	if m.cuts >= maxCuts && m.waiting == 0 {
		m.err = errCutOff(len(m.Body))
		s.warnUndeliverable(len(m.Body), m.err)
		s.reached++
	}
}

var errTooSlow = errors.New("the subscriber is too slow")

// Tick comes when the oldest unwritten message may be overdue.
func (p *pubLink) Tick() {
	s := p.socket
	if p.next == p.end {
		p.watching = false
		p.TickEvery(0)
		return
	}
	if waited := min(time.Since(s.at(p.next).sent), time.Since(p.since)); waited < s.slowTimeout {
		p.TickEvery(s.slowTimeout - waited)
		return
	}
	s.log.Warn("slow subscriber disconnected; it misses messages until it is back",
		p.Attr(), slog.Duration("waited", s.slowTimeout), slog.Uint64("unwritten", p.end-p.next))
	p.End(errTooSlow)
}

func (p *pubLink) Detached() { p.AfterWrite() }

func (p *pubLink) Load() core.Load { return core.Load{InFlight: int(p.end - p.next)} }
