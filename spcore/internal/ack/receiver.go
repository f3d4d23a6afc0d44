package ack

import (
	"errors"
	"log/slog"
	"math/bits"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// idleShare is the part of the window, one in so many, that is divided between
// senders with nothing in flight. It lets them start, and leaves the rest to those who work.
const idleShare = 8

var errFrozen = errors.New("this process was frozen for longer than the sender waits")

// Receiver is what the acknowledged links of a PULL socket share: the window from
// which they get their credit, and the leftovers that they report.
//
// Leftovers are messages that the application is still working on, and that did not
// come on the link whose sender is asking. That sender must not give their keys to
// another worker until they are finished.
type Receiver struct {
	log         *report.Logger
	onOvertaken func()

	links  []*Inbound
	window wire.Credit
	share  int
	// These are the facts of the same names in wire.Status, for all links.
	asked, sawOrdered   bool
	draining, abandoned bool

	// leftoverLinks counts the links that have ended while the application has messages of theirs.
	leftoverLinks int
	// inGrace lists those of them that had ordered messages, until their sender is back or has stopped waiting.
	inGrace []*Inbound
	// reviewOnFinish is set while finishing a message may change what a link reports.
	reviewOnFinish bool
	// awake is the last time that this process is known to have been running.
	awake time.Time
}

// NewReceiver returns a Receiver with no links. It calls onOvertaken, unless that is
// nil, when leftovers must no longer be written.
func NewReceiver(window wire.Credit, log *report.Logger, onOvertaken func()) *Receiver {
	return &Receiver{window: window, log: log, onOvertaken: onOvertaken}
}

// Add returns the receiving end of a new link, whose peer has sent hello.
func (r *Receiver) Add(link ReceiverLink, hello wire.Hello, counts *report.Counts) *Inbound {
	in := &Inbound{receiver: r, link: link, hello: hello, counts: counts}
	sameName := func(other *Inbound) bool { return hello.Name != "" && other.hello.Name == hello.Name }
	// A sender that is back hears of the leftovers, and waits for them.
	r.inGrace = slices.DeleteFunc(r.inGrace, func(o *Inbound) bool { return o.hello.Instance == hello.Instance || sameName(o) })
	for _, other := range r.links {
		if sameName(other) && other.hello.Instance != hello.Instance && other.finished.through() < other.arrived {
			in.predecessors = append(in.predecessors, predecessor{other, other.arrived})
			r.reviewOnFinish = true
		}
	}
	r.links = append(r.links, in)
	r.divideWindow()
	return in
}

// Resume returns a link that has already ended, whose message 1 stands for work
// from before this socket. That is a leftover until it is acked.
func (r *Receiver) Resume() *Inbound {
	r.sawOrdered = true // nobody can tell any more
	r.leftoverLinks++
	r.review()
	return &Inbound{receiver: r, handedOut: 1, ended: true, hasLeftovers: true}
}

// Links returns the number of links.
func (r *Receiver) Links() int { return len(r.links) }

// SetWindow sets how much all senders together may have unconfirmed.
func (r *Receiver) SetWindow(window wire.Credit) {
	r.window = window
	r.divideWindow()
}

// SetShare sets [wire.Status.Share].
func (r *Receiver) SetShare(messages int) {
	r.share = messages
	r.review()
}

// Ask notes that the application has asked for a message.
func (r *Receiver) Ask() {
	if !r.asked {
		r.asked = true
		r.review()
	}
}

// Drain has the links hand back all that arrives from now on: see [Inbound.HandBack].
// With abandon, the application will not finish what it has taken either.
func (r *Receiver) Drain(abandon bool) { r.draining, r.abandoned = true, r.abandoned || abandon }

// divideWindow gives each link its credit.
func (r *Receiver) divideWindow() {
	active := 0
	for _, in := range r.links {
		if in.active {
			active++
		}
	}
	for _, in := range r.links {
		in.credit = wire.Credit{
			Messages: portion(r.window.Messages, len(r.links), active, in.active),
			Bytes:    portion(r.window.Bytes, len(r.links), active, in.active),
		}
		if in.credit != in.sentCredit {
			in.flush()
		}
	}
}

// portion is one link's part of total, when active of all links are working.
func portion(total, all, active int, isActive bool) int {
	idle := max(total/idleShare/coarse(all), 1)
	switch {
	case active == 0:
		return max(total/coarse(all), 1)
	case isActive:
		return max((total-idle*coarse(all-active))/coarse(active), 1)
	}
	return idle
}

// coarse rounds n up to three significant bits. Credit then changes, and costs
// a frame for each link, only when the number of links has changed by an eighth or more.
func coarse(n int) int {
	step := 1 << max(bits.Len(uint(n))-3, 0)
	return (n + step - 1) / step * step
}

// review has each link send its status if that has changed.
func (r *Receiver) review() {
	r.reviewOnFinish = r.leftoverLinks > 0
	for _, in := range r.links {
		in.predecessors = slices.DeleteFunc(in.predecessors, func(p predecessor) bool {
			return p.link.ended || p.link.finished.through() >= p.seq
		})
		r.reviewOnFinish = r.reviewOnFinish || len(in.predecessors) > 0
		if in.hello.Tracked() && (in.status() != in.sentStatus || in.sentCredit.Messages == 0) {
			in.flush()
		}
	}
}

// Tick must be called every [route.TickInterval] from the first ordered message on.
// It tells the application when the grace for leftovers is over.
func (r *Receiver) Tick(now time.Time) {
	if !r.awake.IsZero() {
		r.CheckFrozen(now)
	}
	// End needs the time before the freeze, so that is kept until those links are gone.
	if !slices.ContainsFunc(r.links, func(in *Inbound) bool { return in.frozen }) {
		r.awake = now
	}
	r.inGrace = slices.DeleteFunc(r.inGrace, func(in *Inbound) bool {
		over := now.After(in.graceEnds)
		if over {
			r.overtaken(in.link.Attr())
		}
		return over
	})
}

// CheckFrozen notices from a long gap since the last Tick that this process was
// stopped, and ends the links whose senders have given up on it meanwhile. What those
// had sent has gone to other workers, and must not reach the application.
func (r *Receiver) CheckFrozen(now time.Time) {
	frozen := now.Sub(r.awake) - route.TickInterval
	for _, in := range r.links {
		if timeout := in.hello.PeerTimeout; in.ordered && timeout > 0 && frozen > timeout {
			in.frozen = true
			in.link.End(errFrozen)
			in.link.Discard(nil)
		}
	}
}

func (r *Receiver) overtaken(peer slog.Attr) {
	r.log.Warn("still at messages whose keys the sender has given to others after routing.grace; writing them may undo newer changes", peer)
	if r.onOvertaken != nil {
		r.onOvertaken()
	}
}
