package route

import (
	"cmp"
	"slices"
	"time"
)

const (
	// balancePeriod is how often keys are moved. It is no longer than Conduit's second
	// between acks, so that a period never counts two rounds of them.
	balancePeriod = time.Second
	// speedPeriods is the number of periods over which a worker's rate is taken.
	speedPeriods = 3
	// tolerance is how far a share may be from fair before keys move, and how
	// much faster than it has shown a worker with time to spare is taken to be.
	tolerance = 1.25
)

// speed estimates how many messages a worker can finish in a period.
type speed struct {
	finished [speedPeriods]int // the present period first
	behind   int               // periods in a row with more work than it could do
	capacity float64
	// load and fair are the work of the keys that it has and should have, during a balance.
	load, fair float64
}

func (p *speed) peak() float64 { return float64(slices.Max(p.finished[:])) }

// lag is how long the worker would take for its load and extra more.
func (p *speed) lag(extra float64) float64 { return (p.load + extra) / p.capacity }

// measure ends a period. A worker's rate is its capacity only while it is behind.
func (r *Router[T]) measure() {
	best := 1.0
	for _, w := range r.live {
		best = max(best, tolerance*w.speed.peak())
	}
	for _, w := range r.live {
		p := &w.speed
		p.behind++
		if w.queue.Len() == 0 && float64(w.unfinished) <= speedPeriods*p.peak() {
			p.behind = 0
		}
		switch {
		case p.behind >= speedPeriods:
			p.capacity = max(p.peak(), 1)
		case p.capacity == 0:
			p.capacity = best
		default:
			p.capacity = min(tolerance*max(p.capacity, p.peak()), best)
		}
		copy(p.finished[1:], p.finished[:])
		p.finished[0], p.load = 0, 0
	}
}

type busyLane[T any] struct {
	*lane[T]
	owner *Worker[T]
	work  float64
}

// balance moves keys that never go idle to the workers that have too few. Such
// a key's new messages wait until its old worker has finished with it.
func (r *Router[T]) balance() {
	r.measure()
	workers := slices.DeleteFunc(slices.Clone(r.live), func(w *Worker[T]) bool { return !w.usable() || w.Kind == Plain })
	if len(workers) < 2 || !r.barrier.sawOrdered || r.hashing() {
		return
	}
	busy := r.busyLanes()
	var work, capacity float64
	for _, w := range workers {
		work, capacity = work+w.speed.load, capacity+w.speed.capacity
	}
	uneven := false
	for _, w := range workers {
		p := &w.speed
		p.fair = work * p.capacity / capacity
		uneven = uneven || p.load > p.fair*tolerance || p.load < p.fair/tolerance
	}
	if !uneven {
		return
	}
	slices.SortFunc(busy, func(a, b busyLane[T]) int { return cmp.Or(cmp.Compare(b.work, a.work), cmp.Compare(a.key, b.key)) })
	for _, l := range busy {
		from := &l.owner.speed
		if from.load <= from.fair || slices.ContainsFunc(l.holds, func(h hold[T]) bool { return h.stale }) {
			continue
		}
		w := slices.MinFunc(workers, func(a, b *Worker[T]) int { return cmp.Compare(a.speed.lag(l.work), b.speed.lag(l.work)) })
		// A key too large for any fair share moves only for a clear gain, or it would never stop moving.
		if to := &w.speed; to.load+l.work <= to.fair || to.lag(l.work)*tolerance*tolerance < from.lag(0) {
			from.load, to.load = from.load-l.work, to.load+l.work
			l.target, l.draining = w, len(l.holds) > 0
			r.place(l.lane)
		}
	}
}

// busyLanes lists the keys that are tied to a worker, and adds their work to its load.
func (r *Router[T]) busyLanes() (busy []busyLane[T]) {
	for _, l := range r.lanes {
		owner, work := l.target, l.length+l.finished
		l.finished = 0
		for _, h := range l.holds {
			owner, work = cmp.Or(owner, h.worker), work+h.count
		}
		if l.strict && work > 1 && owner != nil && owner.usable() {
			owner.speed.load += float64(work)
			busy = append(busy, busyLane[T]{l, owner, float64(work)})
		}
	}
	return busy
}
