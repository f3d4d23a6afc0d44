package ack

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// StuckAfter is how long a worker may have work and confirm none before it is reported.
const StuckAfter = 30 * time.Second

var errStalled = errors.New("confirmed nothing")

// SenderLink is what an [Outbound] needs of its link. Package core documents the methods.
type SenderLink interface {
	route.Link
	QueueFrames(frames []byte)
	End(reason error)
	Err() error
	TimedOut() bool
	Join()
	Leave()
	BeatInterval() time.Duration
	Label() string
	Attr() slog.Attr
}

type routed = route.Message[outbox.Message]

// Outbound is the sending end of one link. It follows each message from the
// moment that the socket adds it to the outbox until the worker has answered for it.
type Outbound struct {
	sender *Sender
	router *route.Router[outbox.Message]
	link   SenderLink
	hello  wire.Hello
	counts *report.Counts

	// worker is nil until the peer has given credit, and any namesake check is over.
	worker   *route.Worker[outbox.Message]
	namesake namesakeCheck
	retired  bool // it gets no more messages
	stuck    bool

	credit   wire.Credit
	credited bool
	status   wire.Status
	// leftovers is the worker's list, which the router has yet to get if newLeftovers is set.
	leftovers    []claim.Claim
	newLeftovers bool
	// These are what the worker says before its first credit.
	host          wire.Host
	offeredRoster wire.Roster
	sentRoster    []byte
	// limit is the number of unconfirmed messages at which the link is full.
	limit int
	// share is status.Share as far as it is in force. A larger one counts from raiseAt.
	share   int
	raiseAt time.Duration

	// Messages are numbered from 1. Those after lastOut are in the outbox, which lets
	// go of them only in order. So one that the worker skips is moved to skipped,
	// and the memory of the later ones can be freed.
	out          *outbox.Outbox
	lastOut      uint64
	lastAck      uint64
	lastTaken    uint64           // the last of the messages that were taken back because the worker failed
	skipped      []outbox.Message // by Seq
	skippedBytes int
	onSettled    func(*outbox.Memo, int) // the method settled, bound once
}

// Worker returns the router's record of the peer, or nil while it gets no work yet.
func (o *Outbound) Worker() *route.Worker[outbox.Message] { return o.worker }

// Window returns the worker's credit in messages.
func (o *Outbound) Window() int { return o.credit.Messages }

// Unconfirmed returns the number of messages that the worker has not answered for.
func (o *Outbound) Unconfirmed() int { return o.out.Held() + len(o.skipped) }

// Oldest returns the memo of the first of them, or the zero Memo.
func (o *Outbound) Oldest() outbox.Memo {
	if len(o.skipped) > 0 {
		return o.skipped[0].Memo
	}
	return o.out.Oldest()
}

// Earliest implements route.Link.
func (o *Outbound) Earliest() uint64 {
	earliest := o.out.Earliest()
	for i := range o.skipped {
		earliest = min(earliest, o.skipped[i].Order)
	}
	return earliest
}

// Stuck reports whether the worker has had work for StuckAfter without confirming it.
func (o *Outbound) Stuck() bool { return o.stuck }

// HasRoom reports whether one more message is within the worker's credit, and within so much memory.
func (o *Outbound) HasRoom(memory int) bool {
	return o.Unconfirmed() < o.limit && o.out.HeldBytes()+o.skippedBytes < min(o.credit.Bytes, memory-route.WaitingCost*len(o.skipped))
}

// Receive handles a frame from the worker. An error is a violation of the protocol.
func (o *Outbound) Receive(frame wire.Frame) (err error) {
	o.noteAlive()
	switch event := frame.Event(); {
	case frame.Type == wire.AckFrame:
		return o.ack(frame)
	case frame.Type == wire.ShuttingDownFrame:
		return o.drain(frame)
	case event == wire.CreditEvent:
		o.credit, err = wire.ParseCredit(frame)
		o.credited = err == nil
		o.sender.setLimit(o)
		o.join()
	case !o.hello.Tracked():
	case event == wire.StatusEvent:
		return o.setStatus(frame)
	case event == wire.ConfirmEvent:
		return wire.EachConfirmed(frame, o.confirm)
	case event == wire.NackEvent:
		return o.nack(frame)
	case event == wire.FailEvent:
		return o.fail(frame)
	case !o.hello.Claims:
	case event == wire.LeftoversEvent:
		o.leftovers, err = wire.ParseLeftovers(frame, o.leftovers)
		o.newLeftovers = true
	case event == wire.HostEvent:
		o.host = wire.ParseHost(frame)
	case event == wire.RosterEvent:
		o.offeredRoster = wire.ParseRoster(frame.Payload)
	}
	return err
}

// Retire gives the worker no more messages on this link. It may still confirm those that it has.
func (o *Outbound) Retire() {
	o.retired = true
	if o.worker != nil {
		o.router.Retire(o.worker)
	}
}

// End is called when the link has ended, for whatever reason.
//
// Every unconfirmed message goes back to the router, to be sent again before newer
// ones. The worker may have got them, and may still be working on them, so the router
// holds back what conflicts with them: [route.Router.Leave] says for how long.
func (o *Outbound) End() {
	o.sender.links = slices.DeleteFunc(o.sender.links, func(other *Outbound) bool { return other == o })
	o.Retire()
	if o.worker != nil {
		o.router.Return(o.worker, o.takeBack(0, true), true)
		o.router.Leave(o.worker, o.ending())
	}
	o.releaseNamesakes()
	o.sender.cfg.Changed()
}

func (o *Outbound) ending() route.Ending {
	switch {
	case o.status.Done:
		return route.Done
	case o.link.TimedOut() || errors.Is(o.link.Err(), errSuperseded) || errors.Is(o.link.Err(), errStalled):
		return route.Silent
	}
	return route.Closed
}

// join hands the link to the router, if all that must come first has happened.
func (o *Outbound) join() {
	if o.worker != nil || o.retired || o.namesake.older != nil || !o.credited {
		return
	}
	id := route.Identity{Kind: route.Confirming, Label: o.link.Label(), Instance: xxhash.Sum64String(o.link.Label())}
	if o.hello.Tracked() {
		id.Kind, id.Name, id.Instance, id.ParentPID = route.Tracked, o.hello.Name, o.hello.Instance, o.hello.ParentPID
		id.Host, id.Namesakes = o.host.ID, o.host.Namesakes
	}
	own := &o.sender.cfg.Hello
	id.PaddedLimit = wire.SizeLimit(own, &o.hello)
	id.Limit = min(max(o.hello.MaxMessageSize, o.hello.MaxContent), id.PaddedLimit)
	if own.MaxContent > id.Limit {
		id.PaddedLimit = 0 // we measure content against more than the worker takes
	}
	o.worker = o.router.Join(id, o.link)
	o.link.Join()
	o.sender.offered(o.offeredRoster)
	o.reportLeftovers()
	o.sender.cfg.Changed()
}

func (o *Outbound) setStatus(frame wire.Frame) (err error) {
	before := o.status
	if o.status, err = wire.ParseStatus(frame); err != nil {
		return err
	}
	if o.worker != nil {
		o.router.FinishKept(o.worker, cmp.Or(o.status.Kept, math.MaxUint64))
	}
	if o.newLeftovers || before.Leftover != o.status.Leftover || before.SawExclusive != o.status.SawExclusive {
		o.reportLeftovers()
	}
	if before.Unasked != o.status.Unasked {
		o.sender.cfg.Changed()
	}
	o.sender.updateShare(o)
	return nil
}

// reportLeftovers tells the router what the worker has from earlier links.
func (o *Outbound) reportLeftovers() {
	if o.worker == nil || !o.hello.Tracked() {
		return
	}
	o.newLeftovers = false
	leftovers := route.Leftovers{Any: o.status.Leftover, Had: o.status.HadLeftovers, Claims: o.leftovers, SawExclusive: o.status.SawExclusive}
	if o.status.Leftover && !o.hello.Claims {
		leftovers.Claims, leftovers.AnySender = []claim.Claim{{Key: claim.EveryKey}}, true
	}
	overtaken, wasOvertaken := o.router.Report(o.worker, leftovers)
	if overtaken || wasOvertaken && leftovers.Had {
		o.sender.cfg.Log.Warn("a worker is back after routing.grace, or was not waited for, and had old messages unfinished; "+
			"it may undo newer changes of their keys, unless the target compares sp.sequence", o.attr())
	}
	if overtaken || wasOvertaken && o.hello.Claims {
		o.signal(wire.OvertakenEvent)
	}
}

// ack confirms every message up to the one that the frame names.
func (o *Outbound) ack(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err = cmp.Or(err, o.checkSent(seq)); err != nil {
		return err
	}
	o.lastAck = max(o.lastAck, seq)
	for len(o.skipped) > 0 && o.skipped[0].Seq <= seq {
		o.confirmSkipped(0)
	}
	if seq > o.lastOut {
		o.out.Settle(min(int(seq-o.lastOut), o.out.Held()), o.onSettled)
	}
	return nil
}

// confirm confirms one message ahead of older ones.
func (o *Outbound) confirm(seq uint64) error {
	if err := o.checkSent(seq); err != nil {
		return err
	}
	if seq > o.lastOut && seq-o.lastOut <= uint64(o.out.Held()) {
		o.skipThrough(seq - 1)
		o.out.Settle(1, o.onSettled)
	} else if i, ok := o.findSkipped(seq); ok {
		o.confirmSkipped(i)
	}
	return nil
}

// settled is called by the outbox for its oldest message, which is confirmed.
func (o *Outbound) settled(m *outbox.Memo, size int) {
	o.lastOut++
	o.confirmed(m, o.lastOut, size)
}

func (o *Outbound) confirmSkipped(i int) {
	m := o.takeSkipped(i)
	if !m.Repeat {
		o.confirmed(&m.Memo, m.Seq, m.Size())
		return
	}
	if o.keeps(m.Seq) {
		o.router.KeepCopy(o.worker, &m.Ticket, m.Seq)
	}
	m.Redelivered = true
	o.router.Repeat(o.worker, m.Routed())
}

// keeps reports whether the worker has said that its confirmation of this message does not finish it.
func (o *Outbound) keeps(seq uint64) bool { return o.status.Kept != 0 && seq >= o.status.Kept }

func (o *Outbound) confirmed(m *outbox.Memo, seq uint64, size int) {
	if o.keeps(seq) {
		o.router.Keep(o.worker, &m.Ticket, seq)
	} else {
		o.router.Finish(o.worker, &m.Ticket)
	}
	o.counts.Acked++
	o.sender.cfg.Delivered(m.Tag, size)
}

// nack handles the failure of one message.
func (o *Outbound) nack(frame wire.Frame) error {
	seq, reason, err := wire.ParseBlame(frame)
	if err = cmp.Or(err, o.checkSent(seq)); err != nil {
		return err
	}
	o.skipThrough(seq)
	i, ok := o.findSkipped(seq)
	if !ok {
		return nil
	}
	m := o.takeSkipped(i)
	o.counts.Nacked++
	verdict := o.sender.cfg.Judge(&m, reason)
	m.Redelivered = true
	var followers []*route.Ticket
	if !m.Repeat { // or else they are marked already
		followers = o.followers(m.Set, i)
	}
	o.sender.cfg.Failed(Failure{o.link.Label(), reason, m.Tag}, o.router.Nack(o.worker, m.Routed(), followers, reason, verdict))
	return nil
}

// followers returns the messages, from index i of skipped on, that must come after one with these claims.
func (o *Outbound) followers(claims claim.Set, i int) (followers []*route.Ticket) {
	if !o.router.HasConflict(o.worker, claims) {
		return nil
	}
	o.skipThrough(math.MaxUint64)
	before := make(claim.Union)
	before.Add(claims)
	for ; i < len(o.skipped); i++ {
		if t := &o.skipped[i].Ticket; before.Follows(t.Set) {
			followers = append(followers, t)
		}
	}
	return followers
}

// fail handles a worker that stops because of one of the messages up to a number, and cannot say which.
func (o *Outbound) fail(frame wire.Frame) error {
	seq, reason, err := wire.ParseBlame(frame)
	if err != nil || o.worker == nil {
		return err
	}
	// The application may still answer for these. That changes nothing, and is no violation.
	o.lastTaken = max(o.lastTaken, min(seq, o.lastOut+uint64(o.out.Held())))
	o.stopAfter(seq)
	suspects, cfg := o.takeBack(0, true), &o.sender.cfg
	if len(suspects) == 0 {
		return nil
	}
	o.sender.failures++
	for i := range suspects {
		cfg.Judge(&suspects[i].Item, reason)
	}
	oldest := slices.MinFunc(suspects, func(a, b routed) int { return cmp.Compare(a.Order, b.Order) }).Item.Tag
	cfg.Log.Warn("worker failed; its messages go again", cfg.Describe(oldest,
		o.attr(), slog.Int("messages", len(suspects)), slog.String("cause", report.Printable(reason)))...)
	cfg.Failed(Failure{o.link.Label(), reason, oldest}, o.router.Fail(o.worker, suspects))
	return nil
}

// drain handles a worker that is stopping and hands a message back. It will hand
// back all later ones too, so they go elsewhere without waiting for that.
func (o *Outbound) drain(frame wire.Frame) error {
	seq, err := frame.Seq()
	if err != nil {
		return err
	}
	if seq <= o.lastAck {
		return fmt.Errorf("%w: message %d is refused after its ack", wire.ErrProtocol, seq)
	}
	if !o.retired {
		o.sender.cfg.Log.Info("peer is draining; its work goes to others", o.link.Attr())
	}
	o.counts.Refused += uint64(o.stopAfter(seq - 1))
	return nil
}

// stopAfter retires the link, and returns to the router the messages after seq,
// which the worker's application will never see. It returns their number.
func (o *Outbound) stopAfter(seq uint64) int {
	o.Retire()
	o.link.Leave()
	unseen := o.takeBack(seq, false)
	o.router.Return(o.worker, unseen, false)
	return len(unseen)
}

// takeBack lets go of the unconfirmed messages after seq, and lists them. With seen,
// those that were written are marked as possible duplicates.
func (o *Outbound) takeBack(seq uint64, seen bool) (back []routed) {
	first := len(o.skipped)
	for first > 0 && o.skipped[first-1].Seq > seq {
		first--
	}
	for _, m := range o.skipped[first:] {
		m.Redelivered = m.Redelivered || seen
		o.skippedBytes -= m.Size()
		back = append(back, m.Routed())
	}
	o.skipped = slices.Delete(o.skipped, first, len(o.skipped))
	staying := min(max(seq, o.lastOut)-o.lastOut, uint64(o.out.Held()))
	for m, progress := range o.out.Reclaim(int(staying)) {
		m.Redelivered = m.Redelivered || seen && progress == outbox.Written
		back = append(back, m.Routed())
	}
	return back
}

func (o *Outbound) checkSent(seq uint64) error {
	if last := max(o.lastOut+uint64(o.out.Held()), o.lastTaken); seq > last {
		return fmt.Errorf("%w: answer for message %d, but the last one is %d", wire.ErrProtocol, seq, last)
	}
	return nil
}

// skipThrough moves the messages up to seq from the outbox to skipped.
func (o *Outbound) skipThrough(seq uint64) {
	for o.lastOut < seq && o.out.Held() > 0 {
		m := o.out.Evict()
		o.lastOut++
		m.Seq = o.lastOut
		o.skipped = append(o.skipped, m)
		o.skippedBytes += m.Size()
	}
}

func (o *Outbound) findSkipped(seq uint64) (int, bool) {
	return slices.BinarySearchFunc(o.skipped, seq, func(s outbox.Message, seq uint64) int { return cmp.Compare(s.Seq, seq) })
}

func (o *Outbound) takeSkipped(i int) outbox.Message {
	m := o.skipped[i]
	o.skipped = deleteAt(o.skipped, i)
	o.skippedBytes -= m.Size()
	return m
}

// checkProgress reports a worker that confirms nothing, and ends its link after AckTimeout.
func (o *Outbound) checkProgress() {
	if o.worker == nil {
		return
	}
	cfg, stalled := &o.sender.cfg, o.router.Stalled(o.worker)
	if cfg.AckTimeout > 0 && stalled > cfg.AckTimeout && o.link.Err() == nil {
		o.router.Suspend(o.worker)
		o.link.End(fmt.Errorf("worker %s %w for %s (ackTimeout); it gets no more until it has finished what it had", o.link.Label(), errStalled, cfg.AckTimeout))
	}
	var age time.Duration
	if o.Unconfirmed() > 0 {
		age = o.router.Now() - o.Oldest().Sent
	}
	stuck := stalled >= StuckAfter || len(o.skipped) > 0 && age >= StuckAfter
	switch {
	case stuck && !o.stuck:
		attrs := []slog.Attr{o.attr(), slog.Duration("age", max(age, stalled).Round(time.Second)), slog.Int("unconfirmed", o.Unconfirmed())}
		if o.Unconfirmed() > 0 {
			attrs = cfg.Describe(o.Oldest().Tag, attrs...)
		}
		cfg.Log.Warn("worker is stuck: it has work and does not confirm it; set ackTimeout to drop such a worker", attrs...)
	case o.stuck && !stuck:
		cfg.Log.Info("worker is no longer stuck", o.attr())
	}
	o.stuck = stuck
}

func (o *Outbound) signal(kind wire.EventKind) { o.link.QueueFrames(wire.AppendSignal(nil, kind)) }
func (o *Outbound) attr() slog.Attr            { return slog.String("worker", o.link.Label()) }
