package route

import "github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"

// keptMessage is one that a worker has confirmed as its link's message seq, and not finished.
type keptMessage struct {
	seq, order uint64
	claims     claim.Set
}

// forgottenClaims stands for the kept messages that did not fit a worker's list.
var forgottenClaims = claim.All(0)

// Keep records that w has confirmed its link's message seq, and will finish it later.
func (r *Router[T]) Keep(w *Worker[T], t *Ticket, seq uint64) {
	r.succeeded(w, t)
	if !r.addKept(w, t, seq) {
		r.release(w, t)
	}
}

// KeepCopy is called before the Return of a message that w has kept all the same, and will write.
func (r *Router[T]) KeepCopy(w *Worker[T], t *Ticket, seq uint64) {
	if r.addKept(w, t, seq) {
		r.hold(w, t.Set)
	}
}

// addKept reports whether it has added a message to those that w has kept. A worker whose
// list is full gets no more work if there are others. One that is alone goes on, and holds every key.
func (r *Router[T]) addKept(w *Worker[T], t *Ticket, seq uint64) bool {
	switch {
	case t.Key == 0:
		return false
	case w.kept.Len() < r.cfg.MaxKept || r.limitsKept():
		w.kept.PushBack(keptMessage{seq, t.Order, t.Set})
		return true
	case w.forgotten == 0:
		r.hold(w, forgottenClaims)
	}
	w.forgotten = max(w.forgotten, seq)
	return false
}

func (r *Router[T]) limitsKept() bool { return r.sawExclusive && r.Several() }

func (r *Router[T]) mayKeepMore(w *Worker[T]) bool {
	return w.kept.Len() < max(r.cfg.MaxKept, 1) || !r.limitsKept()
}

// FinishKept records that w has finished the messages that it kept before seq.
func (r *Router[T]) FinishKept(w *Worker[T], seq uint64) {
	for w.kept.Len() > 0 && w.kept.Front().seq < seq {
		r.release(w, &Ticket{Set: w.kept.PopFront().claims})
	}
	if w.forgotten != 0 && w.forgotten < seq {
		w.forgotten = 0
		r.release(w, &Ticket{Set: forgottenClaims})
	}
}

// leaveKept turns what w has kept into leftovers.
func (r *Router[T]) leaveKept(w *Worker[T]) {
	if w.forgotten != 0 {
		w.forgotten = 0
		w.kept.PushBack(keptMessage{claims: forgottenClaims})
	}
	for w.kept.Len() > 0 {
		t := Ticket{Set: w.kept.PopFront().claims}
		r.markLeftover(w, &t)
		r.release(w, &t)
	}
}
