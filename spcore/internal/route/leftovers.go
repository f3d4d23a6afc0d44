package route

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// This file answers one question: which keys may a worker still write, besides those of its present link?
// It holds them as leftovers. The states of a Tracked worker are these:
//
//	expected   An earlier run of the sender used it. It holds every key until it reports, or until the deadline.
//	connected  It holds what it has last reported. If that is every key, there is a deadline.
//	lost       It holds the keys of all that it had, until it reports or until the deadline.
//	lapsed     The deadline has passed, and it holds nothing. If it has leftovers after all, it is overtaken.
//
// The holds for what a worker has on its present link, kept messages too, last for as long as that link.

// maxLost bounds the workers that are remembered in case they come back.
const maxLost = 1024

// Ending says how a worker's link has ended.
type Ending uint8

const (
	// Closed means that the connection was closed, as it is when a process dies.
	Closed Ending = iota
	// Silent means that the worker stopped answering. It may be alive, and cut off.
	Silent
	// Done means that the worker has said that it will write nothing more.
	Done
	// unseen is the ending of a link of an earlier run of the sender.
	unseen
)

// Leftovers is what a worker says of the messages that it has from earlier links.
type Leftovers struct {
	// Any is set if it has some from this sender, or from an earlier run of it.
	// With AnySender, it cannot tell them from those of other senders.
	Any, AnySender bool
	// Had is set if it had some when it lost an earlier run of this sender.
	Had bool
	// Claims are theirs, and those of other senders' leftovers. If the worker cannot
	// tell what they are, it claims [claim.EveryKey] exclusively.
	Claims []claim.Claim
	// SawExclusive is set if it has ever had an exclusive claim, or cannot tell.
	SawExclusive bool
}

// start is the time in which workers of an earlier run may have leftovers, and the router does not know who those are.
type start struct {
	// holdsOrdered and holdsOthers say which of the messages with claims wait for its end.
	holdsOrdered, holdsOthers bool
}

func (s start) holds(t *Ticket) bool { return s.holdsOthers || s.holdsOrdered && t.Ordered }

// Starting reports whether EndStart is still to come.
func (r *Router[T]) Starting() bool { return r.start.holdsOrdered }

// EndStart says that every worker of an earlier run has joined, is expected, or has had its time.
func (r *Router[T]) EndStart() {
	r.start = start{}
	r.workersChanged()
}

// ShortenStart is EndStart for the messages that are not Ordered.
func (r *Router[T]) ShortenStart() {
	if r.start.holdsOthers {
		r.start.holdsOthers = false
		r.workersChanged()
	}
}

// Roster lists the workers that may be writing, and with idle those that may be given work at any
// moment. A later run has to Expect them.
func (r *Router[T]) Roster(idle bool) (roster []Identity) {
	for _, w := range slices.Concat(r.live, r.lost) {
		if w.Kind == Tracked && (w.Link != nil && idle || w.unfinished+w.kept.Len()+len(w.leftovers) > 0 || w.forgotten != 0) {
			roster = append(roster, w.Identity)
		}
	}
	return roster
}

// Expect holds every key for each worker in an earlier run's Roster, unless it or its successor has been heard from.
func (r *Router[T]) Expect(roster []Identity) {
	for i, id := range roster {
		w := &Worker[T]{Identity: id, accounted: r.claimsGiven == 0, ending: unseen}
		for j := range roster {
			if i != j {
				w.noteNamesake(&roster[j])
			}
		}
		known := func(other *Worker[T]) bool {
			return other.Instance == id.Instance || other.Link != nil && w.isSucceededBy(&other.Identity) && !w.outlives(&other.Identity)
		}
		if !slices.ContainsFunc(r.live, known) && !slices.ContainsFunc(r.lost, known) {
			r.holdLeftover(w, claim.Claim{Key: claim.EveryKey}, 0)
			r.lose(w)
			r.sawExclusive = true // the earlier run may have
		}
	}
	r.workersChanged()
}

// noteNamesake is called for each other worker that is there at the same time as w.
func (w *Worker[T]) noteNamesake(other *Identity) {
	if w.Name != "" && other.Name == w.Name && other.Instance != w.Instance {
		w.sharesName, w.sharesParent = true, w.sharesParent || other.ParentPID == w.ParentPID
	}
}

// isSucceededBy reports whether id can only be taken for a restart of w.
func (w *Worker[T]) isSucceededBy(id *Identity) bool {
	return w.Name != "" && w.Name == id.Name && (!w.sharesName || w.ParentPID == id.ParentPID && !w.sharesParent)
}

// outlives reports whether w may be running although id has started under its name.
func (w *Worker[T]) outlives(id *Identity) bool {
	// Only a process on the same host would have seen that w still runs.
	return w.ending == Silent || w.ending == unseen && w.Host != 0 && w.Host != id.Host || slices.Contains(id.Namesakes, w.Instance)
}

// recognize returns the lost worker that id is, or else the one that it has taken the place of, or else a new one.
func (r *Router[T]) recognize(id *Identity) *Worker[T] {
	i := -1
	for j, w := range r.lost { // the one that was lost last counts
		if w.Instance == id.Instance || w.isSucceededBy(id) && (i < 0 || r.lost[i].Instance != id.Instance) {
			i = j
		}
	}
	if i < 0 || id.Kind != Tracked {
		// If this is a worker's second link, the holds of its first cover all that it has.
		return &Worker[T]{accounted: slices.ContainsFunc(r.live, func(w *Worker[T]) bool { return w.Instance == id.Instance })}
	}
	w := r.lost[i]
	if w.Instance != id.Instance && w.outlives(id) {
		// Either may have the leftovers: the old process, or the new one in a journal.
		successor := &Worker[T]{accounted: w.accounted, lapsed: w.lapsed, givenAtLapse: w.givenAtLapse}
		r.copyLeftovers(successor, w)
		return successor
	}
	r.lost = slices.Delete(r.lost, i, i+1)
	return w
}

// Report takes a Tracked worker's word of its leftovers. With overtaken, once for each link, it says
// that the keys of those may already have gone to other workers. With wasOvertaken it says the
// same of leftovers that the worker no longer has, and may have written while it was away.
func (r *Router[T]) Report(w *Worker[T], l Leftovers) (overtaken, wasOvertaken bool) {
	r.sawExclusive, w.sawExclusive = r.sawExclusive || l.SawExclusive, l.SawExclusive
	late := !w.accounted && r.claimsGiven != w.givenAtLapse && (w.lapsed || !l.AnySender)
	unknown := slices.Contains(l.Claims, claim.Claim{Key: claim.EveryKey})
	w.suspended = w.suspended && l.Any
	switch {
	case w.suspended: // its deadline runs on
	case unknown && (w.accounted || late):
		// The holds that it has cover them. Or else keys have gone out already, and a hold on all would not help.
	default:
		if !w.retired { // or else it has failed, and also holds the keys of this link's messages
			r.releaseLeftovers(w)
		}
		for _, c := range l.Claims {
			r.holdLeftover(w, c, 0)
		}
		w.accounted = true
	}
	if !w.suspended {
		w.deadline = 0
	}
	if !w.reported && w.everyKeyEnds != 0 {
		w.everyKeyEnds = r.graceEnds() // it has had its time to connect, and now has its time to finish
	}
	w.reported = true
	r.workersChanged()
	r.Wake(w)
	wasOvertaken, w.lapsed = late && (w.lapsed || l.Had) && !l.Any && !w.overtaken, false
	return late && l.Any && w.Overtake(), wasOvertaken
}

// Overtake reports whether w has to be told that its leftovers are overtaken, and notes that it is.
func (w *Worker[T]) Overtake() bool {
	tell := w.sawExclusive && !w.overtaken
	w.overtaken = w.overtaken || tell
	return tell
}

// Suspend gives up on w, whose link the socket is about to end. Coming back does
// not extend its grace, and it gets no work until it has finished what it had.
func (r *Router[T]) Suspend(w *Worker[T]) {
	w.suspended = true
	r.Retire(w)
}

// Leave is called when w's link has ended and its messages have been returned.
//
// The worker may still be writing those, and the ones that it had kept. Messages that
// conflict with them therefore go to no other worker until it reports that it has finished
// them, or until the grace is over. They move at once if it has said that it is done, or if
// it is not Tracked and so could never report.
func (r *Router[T]) Leave(w *Worker[T], ending Ending) {
	r.Retire(w)
	w.Link, w.ending = nil, ending
	r.live = slices.DeleteFunc(r.live, func(other *Worker[T]) bool { return other == w })
	if w.inRotation {
		w.inRotation = false
		r.rotation.Remove(r.rotation.Index(func(other *Worker[T]) bool { return other == w }))
	}
	r.leaveKept(w)
	if w.Kind == Tracked {
		r.lose(w)
	}
	if ending == Done {
		r.releaseLeftovers(w)
	}
	r.workersChanged()
}

func (r *Router[T]) lose(w *Worker[T]) {
	if w.deadline == 0 {
		w.deadline = r.graceEnds()
	}
	r.lost = append(r.lost, w)
	if len(r.lost) > maxLost {
		r.releaseLeftovers(r.lost[0])
		r.lost = slices.Delete(r.lost, 0, 1)
	}
}

// waitEnds returns the next time at which w loses a hold, or 0.
func (w *Worker[T]) waitEnds() time.Duration { return cmp.Or(w.everyKeyEnds, w.deadline) }

// graceEnds is never 0, which stands for no deadline.
func (r *Router[T]) graceEnds() time.Duration { return r.now + r.cfg.Grace + 1 }

// expire releases the leftovers whose deadline has passed, and returns the workers for which that could matter.
func (r *Router[T]) expire() (lapsed []*Worker[T]) {
	for _, w := range slices.Concat(r.lost, r.live) {
		if w.everyKeyEnds != 0 && w.usable() && len(r.live) == 1 {
			w.everyKeyEnds = r.graceEnds() // that hold keeps nothing from anyone
		}
		held := len(w.leftovers) > 0
		switch {
		case w.deadline != 0 && r.now >= w.deadline:
			w.deadline = 0
			r.releaseLeftovers(w)
		case w.everyKeyEnds != 0 && r.now >= w.everyKeyEnds:
			r.releaseEveryKey(w)
		default:
			continue
		}
		if held && w.accounted {
			w.accounted, w.givenAtLapse = false, r.claimsGiven
		}
		if held && r.sawExclusive {
			lapsed, w.lapsed = append(lapsed, w), true
		}
		r.workersChanged()
	}
	return lapsed
}

// Obstacle says why messages wait for more than a worker's turn, or is empty.
func (r *Router[T]) Obstacle() string {
	oldest := r.parked.top()
	switch {
	case r.trouble() != "":
		return r.trouble()
	case oldest != nil && r.start.holds(&oldest.Ticket):
		return "waiting to hear whether workers are still at messages from before this start"
	case oldest != nil:
		if w := r.leftoverHolder(&oldest.Ticket); w != nil {
			return fmt.Sprintf("keys wait up to %s more for word of worker %s", (w.waitEnds() - r.now).Round(time.Second), w.Label)
		}
	}
	for _, w := range r.live {
		if r.waiting > 0 && len(r.live) > 1 && (w.everyKeyEnds != 0 || w.forgotten != 0) {
			return fmt.Sprintf("worker %s is still at earlier messages, whose keys are not known", w.Label)
		}
	}
	if len(r.live) > 0 && !slices.ContainsFunc(r.live, r.mayKeepMore) {
		return "every worker has maxInFlight messages that it has stored and not finished"
	}
	return ""
}
