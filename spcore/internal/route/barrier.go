package route

import (
	"fmt"
	"slices"
	"time"
)

// barrier holds back every message that has a key while some worker may be working
// on keys that the router does not know. It is not needed for a stream that has
// never had an ordered message.
type barrier struct {
	// starting is set until the workers of an earlier run have had time to report.
	starting bool
	// unknownKeys is set while a worker has said that it works on such keys, unless it is the only one.
	unknownKeys bool
	sawOrdered  bool
	present     [Tracked + 1]bool // the kinds of the live workers
}

func (b *barrier) holdsKeys() bool {
	return b.sawOrdered && (b.unknownKeys || b.starting && b.present[Tracked])
}

func (w *Worker[T]) hasUnknownKeys() bool { return w.unknownKeys || w.forgotten != 0 }

func (r *Router[T]) updateBarrier() {
	r.barrier.present = [Tracked + 1]bool{}
	for _, w := range r.live {
		r.barrier.present[w.Kind] = true
	}
	r.barrier.unknownKeys = slices.ContainsFunc(r.lost, (*Worker[T]).hasUnknownKeys) || len(r.live) > 1 && slices.ContainsFunc(r.live, (*Worker[T]).hasUnknownKeys)
}

// Starting reports whether EndStart is still to come.
func (r *Router[T]) Starting() bool { return r.barrier.starting }

// EndStart says that every worker of an earlier run has joined, or has had its time.
func (r *Router[T]) EndStart() {
	r.barrier.starting = false
	r.workersChanged()
}

// Several reports whether more than one worker is there.
func (r *Router[T]) Several() bool { return len(r.live) > 1 }

// Has reports whether a worker of this kind is there.
func (r *Router[T]) Has(kind Kind) bool { return r.barrier.present[kind] }

// CanUse reports whether a worker of this kind is there and still gets messages.
func (r *Router[T]) CanUse(kind Kind) bool {
	return slices.ContainsFunc(r.live, func(w *Worker[T]) bool { return w.Kind == kind && w.usable() })
}

// Obstacle says why messages wait for more than a worker's turn, or is empty.
func (r *Router[T]) Obstacle() string {
	all := slices.Concat(r.lost, r.live)
	switch {
	case r.Outage():
		return "workers fail whatever they are given; their target may be down"
	case r.suspects.Len() > 0 || r.search.tester != nil:
		return "looking for the message that made a worker fail"
	case r.parked.Len() == 0:
		return ""
	case r.barrier.holdsKeys() && !r.barrier.unknownKeys:
		return "waiting to hear whether workers are still at messages from before this start"
	case r.barrier.holdsKeys():
		return fmt.Sprintf("worker %s is still at earlier messages, whose keys are not known", all[slices.IndexFunc(all, (*Worker[T]).hasUnknownKeys)].Label)
	}
	for _, h := range r.parked.top().holds {
		if w := h.worker; h.stale && w.deadline != 0 {
			return fmt.Sprintf("keys wait up to %s more for word of worker %s", (w.deadline - r.now).Round(time.Second), w.Label)
		}
	}
	return ""
}
