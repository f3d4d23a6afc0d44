package route

import (
	"fmt"
	"slices"
	"time"
)

// fog is the state in which some worker may be at keys that the router does not
// know. Keyed messages then wait, unless the stream has only ever held unordered ones.
type fog struct {
	// fenced lasts from the start until the workers of an earlier run have had time to report.
	fenced bool
	// murky is set while a worker is known to be at such keys, unless it is the only one to send to.
	murky      bool
	sawOrdered bool
	present    [Tracked + 1]bool // the kinds of the live workers
}

func (f *fog) hides() bool { return f.sawOrdered && (f.murky || f.fenced && f.present[Tracked]) }

func (w *Worker[T]) inFog() bool { return w.murky || w.forgotten != 0 }

func (r *Router[T]) surveyFog() {
	r.fog.present = [Tracked + 1]bool{}
	for _, w := range r.live {
		r.fog.present[w.Kind] = true
	}
	r.fog.murky = slices.ContainsFunc(r.lost, (*Worker[T]).inFog) || len(r.live) > 1 && slices.ContainsFunc(r.live, (*Worker[T]).inFog)
}

// Fenced reports whether Unfence is still to come.
func (r *Router[T]) Fenced() bool { return r.fog.fenced }

// Unfence says that every worker of an earlier run has joined, or has had its time.
func (r *Router[T]) Unfence() {
	r.fog.fenced = false
	r.workersChanged()
}

// Several reports whether more than one worker is there.
func (r *Router[T]) Several() bool { return len(r.live) > 1 }

// Has reports whether a worker of this kind is there.
func (r *Router[T]) Has(kind Kind) bool { return r.fog.present[kind] }

// Obstacle says why messages wait for more than a worker's turn, or is empty.
func (r *Router[T]) Obstacle() string {
	all := slices.Concat(r.lost, r.live)
	switch {
	case r.Outage():
		return "workers fail whatever they are given; their target may be down"
	case r.suspects.Len() > 0 || r.trial.examiner != nil:
		return "looking for the message that made a worker fail"
	case r.parked.Len() == 0:
		return ""
	case r.fog.hides() && !r.fog.murky:
		return "waiting to hear whether workers are still at messages from before this start"
	case r.fog.hides():
		return fmt.Sprintf("worker %s is still at earlier messages, whose keys are not known", all[slices.IndexFunc(all, (*Worker[T]).inFog)].Label)
	}
	for _, h := range r.parked.top().holds {
		if w := h.worker; h.stale && w.deadline != 0 {
			return fmt.Sprintf("keys wait up to %s more for word of worker %s", (w.deadline - r.now).Round(time.Second), w.Label)
		}
	}
	return ""
}
