package ack

import (
	"errors"
	"time"
)

var errLeaseOver = errors.New("the sender has not been heard for so long that it may have given this link's messages to others")

// lease is a worker's right to write the messages of one link. Each word from the sender renews it.
//
// The sender holds their keys for its grace, from the moment that it loses the link or
// restarts. That cannot be before it was last heard, so the lease runs out first. Only a
// grace that is shorter than a few heartbeats is too short for that.
type lease struct {
	// needed is set by the first message with an exclusive claim. No other can undo anything.
	needed bool
	// began is when the link came up, and heard is when the sender was last heard on it.
	began, heard time.Time
	// The last silence of several heartbeats lasted from silentFrom until silentUntil.
	silentFrom, silentUntil time.Time
	// finished is how many of the link's messages were finished by then.
	finished uint64
	// successor is the latest link of the same sender that has reported this one's messages. Its lease covers them.
	successor *Inbound
	// cutOff is set once the link is ended for silence, and over once the application has been told to stop.
	cutOff, over bool
}

// leaseLength leaves an eighth of the grace for the application to stop in.
func (in *Inbound) leaseLength() time.Duration { return in.hello.Grace - in.hello.Grace/8 }

// NeedsLease reports whether the order of this link's messages could be broken by a late write.
func (in *Inbound) NeedsLease() bool { return in.lease.needed }

// Heard is called with each sign that the sender was there at the time when.
func (in *Inbound) Heard(when time.Time) {
	// A process that was frozen reads old words when it wakes up. They must not renew what has run out.
	in.checkLease(when)
	if !in.lease.cutOff && when.After(in.lease.heard) {
		if when.Sub(in.lease.heard) > 2*in.beat {
			in.lease.silentFrom, in.lease.silentUntil = in.lease.heard, when
		}
		in.lease.heard, in.lease.finished = when, in.finished.len()
	}
	if next := in.lease.successor; next != nil && next.hello.Instance != in.hello.Instance && when.After(next.lease.began) {
		in.lease.successor = nil // that is no later run of this sender, but a second one of its name
	}
}

// beginLease is called for a new link. It takes over the leases of its sender's earlier links that have not run out.
func (in *Inbound) beginLease(now time.Time) {
	in.lease.began, in.lease.heard = now, now
	for _, e := range in.earlier {
		if e.link.hasSenderOf(in) {
			e.link.checkLease(now)
			e.link.lease.successor, in.lease.needed = in, in.lease.needed || e.link.lease.needed
		}
	}
}

// leaseLasts reports whether the link's own lease still runs.
func (in *Inbound) leaseLasts(now time.Time) bool {
	return !in.ended && !in.lease.cutOff || now.Sub(in.lease.heard) <= in.leaseLength()
}

// CheckLeases must be called regularly, and before a message is handed out, from the first link that needs a lease on.
func (r *Receiver) CheckLeases(now time.Time) {
	for _, in := range r.links {
		in.checkLease(now)
	}
	for _, in := range r.ended {
		in.checkLease(now)
	}
}

func (in *Inbound) checkLease(now time.Time) {
	l := &in.lease
	if !l.needed {
		return
	}
	// A sender that has been silent for its own timeout has given up the link. A few heartbeats are always allowed.
	if !in.ended && !l.cutOff && now.Sub(l.heard) > max(min(in.leaseLength(), in.hello.PeerTimeout), 3*in.beat) {
		l.cutOff = true
		in.link.End(errLeaseOver)
		in.link.Discard(nil)
	}
	if !in.leaseLasts(now) && (l.successor == nil || !l.successor.leaseLasts(now)) {
		in.overtaken()
	}
}

// overtaken tells the application, once, to drop what it has not finished of this link.
func (in *Inbound) overtaken() {
	if in.lease.over || !in.unfinished() {
		return
	}
	in.lease.over = true
	r := in.receiver
	r.log.Warn("still at messages whose keys the sender may have given to others after routing.grace; writing them may undo newer changes", in.attr)
	if r.onOvertaken != nil {
		r.onOvertaken()
	}
}

// hasSenderOf reports whether in is known to be from the same sender as other, or from another run of it.
func (in *Inbound) hasSenderOf(other *Inbound) bool {
	return in.hello.Tracked() && in.hello.Instance == other.hello.Instance || in.hello.Name != "" && in.hello.Name == other.hello.Name
}

// signalOvertaken passes on the sender's word that the keys of its leftovers have gone to others.
func (in *Inbound) signalOvertaken() {
	// Leftovers may be finished by now, with no lease having run out: resumed work has none, and a restarted sender may not have waited.
	if r := in.receiver; (r.resumed || in.hadLeftovers) && !in.hasLeftovers() {
		r.log.Warn("earlier messages may have been finished after the sender stopped waiting for them; they may undo newer changes", in.attr)
	}
	for _, e := range in.earlier {
		switch {
		case e.own && e.link.ended:
			e.link.attr = in.attr // work that was resumed has no peer of its own
			e.link.overtaken()
		case e.own:
			// That link may be from a second sender of this name, so its own lease decides.
			e.link.lease.successor = nil
			in.receiver.log.Warn("the sender has not waited for the messages of another link under its name; they may undo newer changes", in.attr)
		}
	}
}
