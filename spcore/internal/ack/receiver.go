package ack

import (
	"math/bits"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// idleShare is the part of the window, one in so many, that is divided between
// senders with nothing in flight. It lets them start, and leaves the rest to those who work.
const idleShare = 8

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
	asked, sawExclusive bool
	draining, abandoned bool

	// ended lists the links that have ended while the application has messages of theirs.
	ended   []*Inbound
	resumed bool // Resume has been called
	// reviewOnFinish is set while finishing a message may change what a link reports.
	reviewOnFinish bool

	// Host is told to each sender, if it is known.
	Host    wire.Host
	rosters map[string]*keptRoster // by the sender's name
}

// NewReceiver returns a Receiver with no links. It calls onOvertaken, unless that is
// nil, when leftovers must no longer be written.
func NewReceiver(window wire.Credit, log *report.Logger, onOvertaken func()) *Receiver {
	return &Receiver{window: window, log: log, onOvertaken: onOvertaken, rosters: make(map[string]*keptRoster)}
}

// Add returns the receiving end of a new link, whose peer has sent hello.
func (r *Receiver) Add(link ReceiverLink, hello wire.Hello, counts *report.Counts, now time.Time) *Inbound {
	in := &Inbound{receiver: r, link: link, hello: hello, counts: counts, attr: link.Attr(), beat: link.BeatInterval()}
	in.noteEarlier()
	in.beginLease(now)
	if hello.Claims && r.Host.ID != 0 {
		link.QueueFrames(wire.AppendHost(nil, r.Host))
	}
	in.offerRoster(now)
	r.links = append(r.links, in)
	r.divideWindow()
	return in
}

// Resume returns a link that has already ended, whose message 1 stands for work
// from before this socket. That is a leftover until it is acked.
func (r *Receiver) Resume() *Inbound {
	resumed := &Inbound{receiver: r, handedOut: 1, ended: true, claims: claimList{forgotten: 1}}
	r.resumed = true
	r.sawExclusive = true // nobody can tell any more
	r.ended = append(r.ended, resumed)
	for _, in := range r.links {
		in.earlier, in.listDue = append(in.earlier, earlier{link: resumed, own: true}), true
	}
	r.review()
	return resumed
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
