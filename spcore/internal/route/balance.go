package route

import (
	"cmp"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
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

// busyKey is a key that ties messages to one worker.
type busyKey[T any] struct {
	*key[T]
	owner *Worker[T]
	work  float64
}

// balance moves keys that never go idle to the workers that have too few. Such
// a key's new messages wait until its old worker has finished with it.
func (r *Router[T]) balance() {
	r.measure()
	workers := slices.DeleteFunc(slices.Clone(r.live), func(w *Worker[T]) bool { return !w.usable() || w.Kind == Plain })
	busy := r.busyKeys()
	r.checkHotKey(busy)
	if len(workers) < 2 || r.hashing() {
		return
	}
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
	slices.SortFunc(busy, func(a, b busyKey[T]) int { return cmp.Or(cmp.Compare(b.work, a.work), cmp.Compare(a.hash, b.hash)) })
	for _, k := range busy {
		from := &k.owner.speed
		if from.load <= from.fair || slices.ContainsFunc(k.holds, func(h hold[T]) bool { return h.leftover }) {
			continue
		}
		w := slices.MinFunc(workers, func(a, b *Worker[T]) int { return cmp.Compare(a.speed.lag(k.work), b.speed.lag(k.work)) })
		// A key too large for any fair share moves only for a clear gain, or it would never stop moving.
		if to := &w.speed; to.load+k.work <= to.fair || to.lag(k.work)*tolerance*tolerance < from.lag(0) {
			from.load, to.load = from.load-k.work, to.load+k.work
			k.target, k.moving = w, k.exclusive > 0
			r.order.Recheck(claim.Claim{Key: k.hash})
		}
	}
}

// busyKeys lists the keys that are tied to a worker, and adds their work to its load.
func (r *Router[T]) busyKeys() (busy []busyKey[T]) {
	var idle []*key[T]
	for k := range r.keys.Values() {
		owner, work := k.target, r.order.Len(k.hash)+int(k.finished)
		k.finished = 0
		for _, h := range k.holds {
			if h.exclusive > 0 {
				owner, work = cmp.Or(owner, h.worker), work+int(h.exclusive)
			}
		}
		if work > 1 && owner != nil && owner.usable() {
			owner.speed.load += float64(work)
			busy = append(busy, busyKey[T]{k, owner, float64(work)})
		} else if len(k.holds) == 0 {
			idle = append(idle, k)
		}
	}
	for _, k := range idle {
		r.forgetIfIdle(k)
	}
	return busy
}

// checkHotKey notes whether most messages wait for one key, while a worker could take more.
func (r *Router[T]) checkHotKey(busy []busyKey[T]) {
	all := r.waiting
	for _, w := range r.live {
		all += w.unfinished + w.speed.finished[1] // measure has just ended that period
	}
	isHot := func(k busyKey[T]) bool { return r.order.Len(k.hash) > 0 && 2*k.work > float64(all) }
	r.hotFor++
	if !r.Several() || r.Failing() || !r.AnyReady() || !slices.ContainsFunc(busy, isHot) {
		r.hotFor = 0
	}
}

// HasHotKey reports whether one key has lately kept most messages from workers that were ready.
func (r *Router[T]) HasHotKey() bool { return r.hotFor >= speedPeriods }
