package ack

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// ReceiverLink is what an [Inbound] needs of its link. Package core documents the methods.
type ReceiverLink interface {
	// FlushSoon must lead to a call of [Inbound.Due], whose frames are then sent.
	FlushSoon()
	QueueFrames(frames []byte)
	// Discard empties the queue of messages that have arrived and are not handed out.
	Discard(visit func(*wire.Message))
	End(reason error)
	Err() error
	Retiring() bool
	Attr() slog.Attr
	BeatInterval() time.Duration
}

// Inbound is the receiving end of one link.
//
// A message arrives, is handed out to the application, is confirmed, and is finished.
// Once it is confirmed the sender lets go of its copy. Once it is finished the sender
// may give its key to another worker. Ack does both at once, and Keep only the first.
type Inbound struct {
	receiver *Receiver
	link     ReceiverLink
	hello    wire.Hello
	counts   *report.Counts // valid until the link ends
	attr     slog.Attr
	beat     time.Duration

	// Messages are numbered from 1 in the order of their arrival.
	arrived, handedOut  uint64
	confirmed, finished SeqSet
	arrivals            arrivals
	keeps               bool // Keep has been called

	credit wire.Credit
	// active is set while the sender has messages here, or has had since the last heartbeat.
	active        bool
	arrivedAtBeat uint64

	// These are what the sender was last told.
	sentAck    uint64
	sentCredit wire.Credit
	sentStatus wire.Status
	hasStatus  bool
	early      []uint64 // confirmed ahead of an older message, and not told yet
	flushing   bool     // Due will be called
	frames     []byte

	claims claimList
	lease  lease
	ended  bool

	earlier      []earlier
	hadLeftovers bool // see wire.Status
	// listDue is set if the claims of those have to be sent. listed is how many of their messages were finished when they last were.
	listDue bool
	listed  uint64
}

// Arrived notes that count more messages are in the link's queue.
func (in *Inbound) Arrived(count int, now time.Time) {
	in.arrivals.note(in.arrived+1, in.confirmed.through(), now)
	in.arrived += uint64(count)
	switch {
	case in.lease.cutOff:
		in.link.Discard(nil)
	case in.stopping():
		in.HandBack()
	case !in.active:
		in.active = true
		in.receiver.divideWindow()
	}
}

// Signaled handles an event from the sender. It ignores heartbeats, and whatever later versions send.
func (in *Inbound) Signaled(frame wire.Frame) {
	switch kind := frame.Event(); {
	case !in.hello.Tracked():
	case kind == wire.PingEvent:
		in.link.QueueFrames(wire.AppendHeartbeat(nil))
	case kind == wire.OvertakenEvent:
		in.signalOvertaken()
	case kind == wire.RosterEvent && in.hello.Claims:
		in.keepRoster(frame)
	}
}

// HandOut notes that m goes to the application, and takes its stamp off. It returns m's number and key.
func (in *Inbound) HandOut(m *wire.Message) (seq uint64, key []byte) {
	in.handedOut++
	if !in.hello.Tracked() {
		return in.handedOut, nil
	}
	key = m.CutStamp(&in.hello)
	switch {
	case key == nil && m.Stamp.Order != 0:
	case key != nil && in.hello.Claims:
		in.claims.add(in.handedOut, m.Stamp.Set, &in.finished)
	default:
		// An earlier release has other keys for the same rows, and a huge message has no room for a stamp.
		in.claims.forgotten = in.handedOut
	}
	if !in.lease.needed && m.Stamp.HasExclusive() {
		in.lease.needed, in.receiver.sawExclusive = true, true
	}
	return in.handedOut, key
}

// Keep confirms a message without finishing it. It reports whether this is the message's first answer.
func (in *Inbound) Keep(seq uint64) (first bool) {
	in.keeps = true
	return in.confirm(seq)
}

// Ack confirms and finishes a message. If it was kept, that also finishes all that
// were kept before it. Ack reports whether this is the message's first answer.
func (in *Inbound) Ack(seq uint64) (first bool) {
	first = in.confirm(seq)
	switch {
	case first:
		in.finished.add(seq)
	case in.finished.has(seq):
		return false
	default:
		in.finished.catchUp(&in.confirmed, seq)
		in.flush()
	}
	if in.receiver.reviewOnFinish {
		in.receiver.review()
	}
	return first
}

func (in *Inbound) confirm(seq uint64) (first bool) {
	if !in.confirmed.add(seq) {
		return false
	}
	if seq > in.confirmed.through() && in.hello.Tracked() && in.open() {
		in.early = append(in.early, seq)
	}
	in.flush()
	return true
}

// Nack tells the sender that a message has failed, and reports whether this is its first answer.
func (in *Inbound) Nack(seq uint64, reason string) (first bool) {
	if in.confirmed.has(seq) {
		return false
	}
	switch {
	case !in.open():
	case in.hello.Tracked():
		in.blame(wire.NackEvent, seq, reason)
	default:
		in.link.QueueFrames(in.Due())
		in.link.End(fmt.Errorf("a message was nacked, and this sender can only be made to send all again: %s", reason))
	}
	in.confirmed.add(seq)
	in.finished.add(seq)
	in.receiver.review()
	return true
}

// Fail tells the sender that the application stops because of message seq or a later one.
func (in *Inbound) Fail(seq uint64, reason string) {
	if in.hello.Tracked() && in.open() && !in.confirmed.has(seq) {
		in.blame(wire.FailEvent, in.handedOut, reason)
	}
}

// blame first sends what is due, because the sender must see which successes came before a failure.
func (in *Inbound) blame(kind wire.EventKind, seq uint64, reason string) {
	in.link.QueueFrames(wire.AppendBlame(in.Due(), kind, seq, reason))
}

// HandBack returns to the sender the messages that wait in the link's queue.
func (in *Inbound) HandBack() {
	in.link.Discard(func(m *wire.Message) {
		in.counts.Refused++
		in.link.QueueFrames(wire.AppendShuttingDown(nil, m))
	})
	in.flush() // the status may have changed too
}

// Due returns the frames that the sender has yet to get, which are valid until the next
// call. They are made as late as possible, so that one frame stands for many changes.
func (in *Inbound) Due() []byte {
	frames, credit, through := in.frames[:0], in.credit, in.confirmed.through()
	if in.hello.Tracked() {
		if in.listDue && in.hello.Claims {
			frames, in.hasStatus = wire.AppendLeftovers(frames, in.leftoverClaims()), false
			in.listed = in.earlierFinished()
		}
		in.listDue = false
		if status := in.status(); status != in.sentStatus || !in.hasStatus {
			frames, in.sentStatus, in.hasStatus = wire.AppendStatus(frames, status), status, true
		}
		// A restarted sender's link gets no credit while its old one has messages unanswered.
		if slices.ContainsFunc(in.earlier, func(e earlier) bool {
			return !e.link.ended && e.link.hello.Instance != in.hello.Instance && e.link.confirmed.through() < e.seq
		}) {
			credit.Messages = 0
		}
	}
	if credit != in.sentCredit {
		frames, in.sentCredit = wire.AppendCredit(frames, credit), credit
	}
	if through != in.sentAck {
		frames, in.sentAck = wire.AppendAck(frames, through), through
	}
	if len(in.early) > 0 {
		frames = wire.AppendConfirms(frames, slices.DeleteFunc(in.early, func(seq uint64) bool { return seq <= through }))
		in.early = in.early[:0]
	}
	in.frames, in.flushing = frames, false
	if len(in.earlier) > 0 {
		in.frames = nil // a list of leftovers is rare, and can be large
	}
	return frames
}

func (in *Inbound) status() wire.Status {
	r := in.receiver
	status := wire.Status{Leftover: in.hasLeftovers(), SawExclusive: r.sawExclusive, Unasked: !r.asked, Share: r.share}
	status.HadLeftovers = in.hadLeftovers
	status.Done = r.abandoned || in.stopping() && len(in.earlier) == 0 && !in.unfinished()
	if in.keeps && in.finished.through() < in.confirmed.last {
		status.Kept = in.finished.through() + 1
	}
	return status
}

// Beat is called at each heartbeat. A sender that has gone quiet leaves most of its credit to the others.
func (in *Inbound) Beat() {
	if in.active && in.confirmed.len() == in.arrived && in.arrivedAtBeat == in.arrived {
		in.active = false
		in.receiver.divideWindow()
	}
	in.arrivedAtBeat = in.arrived
	// One long job must not hold the keys of all that came with it.
	if in.hello.Claims && len(in.earlier) > 0 && in.earlierFinished() != in.listed {
		in.listDue = true
		in.flush()
	}
}

func (in *Inbound) earlierFinished() (n uint64) {
	for _, e := range in.earlier {
		n += e.link.finished.len()
	}
	return n
}

// End is called when the link has ended, for whatever reason.
//
// The sender will send again all that is not confirmed, so the messages that still wait in the
// queue are dropped. The application keeps those that it has taken. They are now leftovers, which
// every later link reports until they are finished, and which it may write while the [lease] lasts.
func (in *Inbound) End(now time.Time) {
	r := in.receiver
	in.link.Discard(nil)
	in.leaveRoster(now)
	if now.Sub(in.lease.silentUntil) < in.beat {
		in.lease.heard = in.lease.silentFrom // the last words were held up on their way, and the sender may have hung up long ago
	} else if now.Sub(in.lease.heard) < 2*in.beat {
		in.lease.heard = now // the link was sound to its end
		if !in.stopping() {
			in.leaveRoster(now.Add(in.hello.Grace))
		}
	}
	in.ended, in.earlier = true, nil
	r.links, r.ended = slices.DeleteFunc(r.links, func(other *Inbound) bool { return other == in }), append(r.ended, in)
	for _, later := range r.links {
		later.listDue = later.listDue || slices.ContainsFunc(later.earlier, func(e earlier) bool { return e.link == in })
	}
	in.checkLease(now)
	r.review()
	r.divideWindow()
}

// Load returns the link's credit, how many messages the application has not confirmed,
// and the age of the oldest that is unconfirmed.
func (in *Inbound) Load(now time.Time) (window, unconfirmed int, oldest time.Duration) {
	return in.credit.Messages, int(in.handedOut - in.confirmed.len()), in.arrivals.age(in.confirmed.through()+1, now)
}

func (in *Inbound) unfinished() bool { return in.finished.len() < in.handedOut }
func (in *Inbound) stopping() bool   { return in.receiver.draining || in.link.Retiring() }
func (in *Inbound) open() bool       { return !in.ended && in.link.Err() == nil }

// flush has Due called soon.
func (in *Inbound) flush() {
	if !in.flushing && !in.ended {
		in.flushing = true
		in.link.FlushSoon()
	}
}
