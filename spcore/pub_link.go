package spcore

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// publication is a message that a PUB socket with Wait has yet to deliver.
type publication struct {
	parcel
	tag     uint64
	sent    time.Time // set only with a SlowTimeout
	waiting int       // links that have yet to write it
	cuts    int       // links that ended in the middle of it
	err     error
}

// pubLink follows one subscriber's way through the queue. Its outbox holds the
// messages from next to end, and nothing else.
type pubLink struct {
	deafRole
	link      *link
	socket    *PubSocket
	next, end uint64
	offset    uint64 // where next begins in the stream
	since     time.Time
	watching  bool // with the link's ticker
}

func (s *PubSocket) end() uint64              { return s.first + uint64(s.queue.Len()) }
func (s *PubSocket) at(n uint64) *publication { return s.queue.At(int(n - s.first)) }

// follow starts a new subscriber at the first message that nobody has got.
func (s *PubSocket) follow(l *link) *pubLink {
	p := &pubLink{link: l, socket: s, next: s.reached, end: s.reached, since: time.Now()}
	for n := p.next; n < s.end(); n++ {
		p.add(s.at(n))
		l.flushSoon()
	}
	return p
}

// allReady reports whether there are subscribers, and each has room. That also
// bounds the queue's bytes, which are no more than the slowest one's outbox has.
func (s *PubSocket) allReady() bool {
	limit := min(maxUnwritten, s.share())
	for _, l := range s.links {
		if l.joined && l.out.Unwritten() >= limit {
			return false
		}
	}
	return s.joined > 0 && waitingCost*s.queue.Len() < s.opts.MaxQueueBytes
}

func (s *PubSocket) publish(p parcel, tag uint64) {
	m := &publication{parcel: p.kept(), tag: tag}
	if s.slowTimeout > 0 {
		m.sent = time.Now()
	}
	s.queue.PushBack(m)
	for _, l := range s.links {
		if l.joined {
			l.role.(*pubLink).add(m)
			s.touch(l)
		}
	}
}

// confirm settles the oldest messages, as far as nobody waits for them.
func (s *PubSocket) confirm() {
	for s.first < s.reached && s.queue.Front().waiting == 0 {
		m := s.queue.PopFront()
		s.first++
		if m.err != nil && (s.onConfirm == nil || s.closed) {
			s.lost.Messages++
			s.lost.Bytes += len(m.body)
		}
		if s.onConfirm != nil {
			s.onConfirm(m.tag, m.err)
		}
		m.owner.Release()
	}
	if s.queue.Len() == 0 {
		s.changed.wakeAll()
	}
	s.senders.wakeAll()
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
	p.link.enqueue(m.parcel)
	if timeout := p.socket.slowTimeout; timeout > 0 && !p.watching {
		p.watching = true
		p.link.ticker.Reset(timeout)
	}
}

func (p *pubLink) afterWrite() {
	s := p.socket
	for ; p.next < p.end; p.next++ {
		m := s.at(p.next)
		end := p.offset + uint64(p.link.framing.LengthSize()+len(m.body))
		if end > p.link.out.Written() {
			break
		}
		p.offset = end
		p.link.counts.Acked++
		m.waiting--
	}
	s.reached = max(s.reached, p.next)
	if p.link.writeEnded && p.next < p.end {
		p.leave()
	}
	s.confirm()
}

// leave lets go of what the subscriber will never get.
func (p *pubLink) leave() {
	s := p.socket
	for ; p.end > p.next; p.end-- {
		m := s.at(p.end - 1)
		m.waiting--
		p.link.counts.Refused++
		if s.alive.Err() != nil { // it is we who gave up, and not the subscriber
			m.err = cmp.Or(m.err, ErrClosed)
		}
	}
	if p.next != s.reached || p.link.out.Written() == p.offset || errors.Is(p.link.err, errTooSlow) {
		return
	}
	m := s.at(p.next)
	if m.cuts++; m.cuts >= maxCuts && m.waiting == 0 {
		m.err = errCutOff(m.cuts, len(m.body))
		s.log.warn("message cannot be delivered", slog.Int("size", len(m.body)), cause(m.err))
		s.reached++
	}
}

var errTooSlow = errors.New("the subscriber is too slow")

// tick comes when the oldest unwritten message may be overdue.
func (p *pubLink) tick() {
	s := p.socket
	if p.next == p.end {
		p.watching = false
		p.link.ticker.Stop()
		return
	}
	if waited := min(time.Since(s.at(p.next).sent), time.Since(p.since)); waited < s.slowTimeout {
		p.link.ticker.Reset(s.slowTimeout - waited)
		return
	}
	s.log.warn("slow subscriber disconnected; it misses messages until it is back",
		peerAttr(p.link.peer.Address), slog.Duration("waited", s.slowTimeout), slog.Uint64("unwritten", p.end-p.next))
	p.link.end(errTooSlow)
}

func (p *pubLink) detached() { p.afterWrite() }

func (p *pubLink) load() (window, inFlight int) { return 0, int(p.end - p.next) }

// errCutOff is the error for a message in the middle of which too many links
// have ended. A stock peer's only answer to one above its limit is to hang up.
func errCutOff(cuts, size int) error {
	return fmt.Errorf("%w: peers hung up %d times in the middle of its %d bytes; raise their receive limit, or see why they keep failing",
		ErrTooLarge, cuts, size)
}
