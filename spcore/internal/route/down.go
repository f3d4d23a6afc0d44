package route

// This file keeps work from a worker that nacks everything, for the policy in patient.go.

// down reports whether w nacks all that it gets. It is quick at that, and would otherwise get most of the work.
func (w *Worker[T]) down() bool { return w.strikes > 1 }

// strike notes a nack that may be w's own fault. With probe, it was of a new message and the only one that w had.
func (r *Router[T]) strike(w *Worker[T], probe bool) {
	switch {
	case !w.down():
		w.rest, w.restEnds = 0, 0
	case probe:
		w.rest = longerPause(w.rest)
		w.restEnds = r.now + w.rest
	}
	w.strikes++
}

// mayProbe reports whether w, which is down, gets another message. While there is a better worker it gets one at a time.
func (r *Router[T]) mayProbe(w *Worker[T]) bool {
	return w.unfinished == 0 && r.now >= w.restEnds || r.credible(w, nacked)
}
