package route

import (
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// key says who may still be writing one key. It exists while somebody may.
type key[T any] struct {
	hash   uint64
	holds  []hold[T]
	inline [1]hold[T] // where holds begins, since most keys have one
	// exclusive counts the exclusive claims in holds, so that a shared claim need not look at them.
	exclusive int32
	finished  int32 // since the last balance
	// repeats has the claims of the messages that will come back from their workers: see [Router.Nack].
	// Nothing that conflicts with them may go before they have.
	repeats tally

	// target is the worker that balance has chosen. While moving is set, nothing follows the key's present holder.
	target *Worker[T]
	moving bool
}

// tally counts the claims on one key.
type tally struct{ shared, exclusive int32 }

// add changes the count of claims like c, and returns it.
func (t *tally) add(c claim.Claim, n int32) int32 {
	count := &t.exclusive
	if c.Shared {
		count = &t.shared
	}
	*count += n
	return *count
}

func (t *tally) conflicts(c claim.Claim) bool { return t.exclusive > 0 || !c.Shared && t.shared > 0 }

// hold is what one worker may still write of a key.
type hold[T any] struct {
	worker *Worker[T]
	// tally has the claims of its unfinished messages on its present link.
	tally
	// leftover is set if it may be working on messages of an earlier link.
	leftover, leftoverExclusive bool
	// only is the Order of that leftover if there is just one, or else 0.
	only uint64
}

// conflicts reports whether the message with this Order, which makes claim c, has to respect h.
//
// A leftover does not hold back its own repeat, since it is no harm if one message is
// written twice. So a job of a lost worker goes to another at once.
func (h *hold[T]) conflicts(c claim.Claim, order uint64) bool {
	return h.tally.conflicts(c) || h.leftover && (h.leftoverExclusive || !c.Shared) && (h.only == 0 || h.only != order)
}

// key returns nil for a key that nobody holds.
func (r *Router[T]) key(hash uint64) *key[T] {
	if hash == claim.EveryKey {
		return &r.everyKey
	}
	return r.keys.Get(hash)
}

// holdOf returns w's hold on a key, which it makes if there is none.
func (r *Router[T]) holdOf(w *Worker[T], hash uint64) (*key[T], *hold[T]) {
	k := r.key(hash)
	if k == nil {
		k = r.spareKeys.get()
		k.hash, k.holds, k.inline[0].worker = hash, k.inline[:], w
		r.keys.Add(hash, k)
		return k, &k.inline[0]
	}
	for i := range k.holds {
		if k.holds[i].worker == w {
			return k, &k.holds[i]
		}
	}
	k.holds = append(k.holds, hold[T]{worker: w})
	return k, &k.holds[len(k.holds)-1]
}

// tracks reports whether w's messages count as holds. What a plain worker was
// written says nothing of what it has done, so only hashing has a use for them.
func (r *Router[T]) tracks(w *Worker[T]) bool { return w.Kind != Plain || r.cfg.HashPlain }

func (r *Router[T]) hold(w *Worker[T], claims claim.Set) {
	if !r.tracks(w) {
		return
	}
	if w.countClaiming(claims, 1) {
		r.holdClaim(w, claims.At(0))
	}
	for i := 1; i < claims.Len(); i++ {
		r.holdClaim(w, claims.At(i))
	}
}

func (r *Router[T]) holdClaim(w *Worker[T], c claim.Claim) {
	k, h := r.holdOf(w, c.Key)
	h.add(c, 1)
	if !c.Shared {
		k.exclusive++
		k.target = nil
	}
}

// countClaiming counts a message that comes to w or leaves it, and reports whether w's hold on EveryKey changes.
// Nearly all messages share that key, so to save time one claim in the hold stands for all that do.
func (w *Worker[T]) countClaiming(claims claim.Set, n int) bool {
	if claims.IsAll() {
		return true
	}
	w.claiming += n
	return w.claiming == 0 || w.claiming == n
}

// release undoes hold.
func (r *Router[T]) release(w *Worker[T], t *Ticket) {
	if t.Key != 0 && r.tracks(w) {
		r.releaseClaims(w, t)
	}
}

func (r *Router[T]) releaseClaims(w *Worker[T], t *Ticket) {
	if t.Repeat {
		r.countRepeat(t, -1)
	}
	if w.countClaiming(t.Set, -1) {
		r.releaseClaim(w, t.At(0))
	}
	for i := 1; i < t.Len(); i++ {
		r.releaseClaim(w, t.At(i))
	}
}

func (r *Router[T]) releaseClaim(w *Worker[T], c claim.Claim) {
	k, h := r.holdOf(w, c.Key)
	if !c.Shared {
		k.exclusive--
		k.finished++
	}
	if h.add(c, -1) == 0 {
		r.loosened(k, h, c)
	}
}

// HasConflict reports whether w, which has a message with these claims, has another that conflicts with it.
func (r *Router[T]) HasConflict(w *Worker[T], claims claim.Set) bool {
	for i := range claims.Len() {
		c := claims.At(i)
		_, h := r.holdOf(w, c.Key)
		others := h.tally
		others.add(c, -1)
		if others.conflicts(c) {
			return true
		}
	}
	return false
}

// countRepeat sets t.Repeat if n is 1, and clears it if n is -1.
func (r *Router[T]) countRepeat(t *Ticket, n int32) {
	t.Repeat = n > 0
	r.repeats += int(n)
	for i := range t.Len() {
		if c := t.At(i); r.key(c.Key).repeats.add(c, n) == 0 {
			r.order.Recheck(c)
		}
	}
}

// loosened is called when h has lost a claim such as c. It forgets what is idle, and looks again at the messages that waited.
func (r *Router[T]) loosened(k *key[T], h *hold[T], c claim.Claim) {
	if k.moving && !c.Shared && h.exclusive == 0 {
		k.moving = false
	}
	if h.tally == (tally{}) && !h.leftover {
		last := len(k.holds) - 1
		*h, k.holds[last] = k.holds[last], hold[T]{}
		k.holds = k.holds[:last]
	}
	r.forgetIfIdle(k)
	if r.waiting > 0 {
		r.order.Recheck(c)
	}
}

func (r *Router[T]) forgetIfIdle(k *key[T]) {
	if len(k.holds) > 0 || k == &r.everyKey || k.target != nil && r.order.Len(k.hash) > 0 {
		return
	}
	r.keys.Delete(k.hash)
	*k = key[T]{}
	r.spareKeys.put(k)
}

// holdLeftover notes that w may still write c, for the message with this Order, or for any if that is 0.
func (r *Router[T]) holdLeftover(w *Worker[T], c claim.Claim, order uint64) {
	k, h := r.holdOf(w, c.Key)
	if !h.leftover {
		h.leftover, h.only = true, order
		w.leftovers = append(w.leftovers, c.Key)
	} else if h.only != order {
		h.only = 0
	}
	if !c.Shared && !h.leftoverExclusive {
		h.leftoverExclusive = true
		k.exclusive++
		if c.Key == claim.EveryKey {
			w.everyKeyEnds = r.graceEnds()
		}
	}
}

// markLeftover is holdLeftover for a whole message. A worker that is not Tracked could never say that it has finished.
func (r *Router[T]) markLeftover(w *Worker[T], t *Ticket) {
	for i := 0; i < t.Len() && w.Kind == Tracked; i++ {
		r.holdLeftover(w, t.At(i), t.Order)
	}
}

// copyLeftovers gives one worker the holds that another has for its leftovers.
func (r *Router[T]) copyLeftovers(to, from *Worker[T]) {
	for _, hash := range from.leftovers {
		_, h := r.holdOf(from, hash)
		r.holdLeftover(to, claim.Claim{Key: hash, Shared: !h.leftoverExclusive}, h.only)
	}
}

// releaseLeftovers undoes every holdLeftover of w.
func (r *Router[T]) releaseLeftovers(w *Worker[T]) {
	for _, hash := range w.leftovers {
		k, h := r.holdOf(w, hash)
		c := claim.Claim{Key: hash, Shared: !h.leftoverExclusive}
		if h.leftoverExclusive {
			k.exclusive--
		}
		h.leftover, h.leftoverExclusive = false, false
		r.loosened(k, h, c)
	}
	w.leftovers, w.everyKeyEnds = nil, 0
}

// releaseEveryKey leaves w the holds on those of its leftovers' keys that are known.
func (r *Router[T]) releaseEveryKey(w *Worker[T]) {
	k, h := r.holdOf(w, claim.EveryKey)
	h.leftoverExclusive, w.everyKeyEnds = false, 0
	k.exclusive--
	r.loosened(k, h, claim.Claim{Key: claim.EveryKey})
}

// workerFor applies the rule of order to a message that no waiting one blocks. It returns the worker
// that the message is to go to, or nil for any, and tied if that one has messages that conflict with it.
// It is not ok if the message can go nowhere yet.
func (r *Router[T]) workerFor(t *Ticket) (w *Worker[T], tied, ok bool) {
	if t.Key == 0 || !r.sawExclusive {
		return nil, false, true
	}
	if r.start.holds(t) && r.Has(Tracked) {
		return nil, false, false
	}
	var target *Worker[T]
	first := 0
	if r.everyKey.exclusive == 0 && !t.IsAll() {
		first = 1 // the claim on EveryKey cannot conflict, which is the usual case
	}
	for i := first; i < t.Len(); i++ {
		c := t.At(i)
		k := r.key(c.Key)
		switch {
		case k == nil:
			continue
		case k.moving || k.repeats.conflicts(c):
			return nil, true, false
		case k.target != nil && k.target.usable():
			target = k.target
		}
		for j := 0; j < len(k.holds) && (k.exclusive > 0 || !c.Shared); j++ {
			if h := &k.holds[j]; h.conflicts(c, t.Order) {
				if c.Waits || w != nil && w != h.worker {
					return nil, true, false
				}
				w = h.worker
			}
		}
	}
	switch {
	case w != nil:
		return w, true, w.usable()
	case r.hashing() && t.HasExclusive():
		return r.rendezvous(t.Key), false, true
	}
	return target, false, true
}

// leftoverHolder returns a worker whose leftovers hold t back until a deadline, or nil.
func (r *Router[T]) leftoverHolder(t *Ticket) *Worker[T] {
	for i := range t.Len() {
		c := t.At(i)
		if k := r.key(c.Key); k != nil {
			if j := slices.IndexFunc(k.holds, func(h hold[T]) bool { return h.worker.waitEnds() != 0 && h.conflicts(c, t.Order) }); j >= 0 {
				return k.holds[j].worker
			}
		}
	}
	return nil
}

func (r *Router[T]) hashing() bool { return r.cfg.HashPlain && r.Has(Plain) }

// rendezvous returns the worker that scores highest for key, so that a worker
// which comes or goes moves only its own share of the keys.
func (r *Router[T]) rendezvous(key uint64) (best *Worker[T]) {
	var top uint64
	for _, w := range r.live {
		if score := mix(key ^ w.Instance); w.usable() && (best == nil || score > top) {
			best, top = w, score
		}
	}
	return best
}

// mix is SplitMix64's finalizer.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
