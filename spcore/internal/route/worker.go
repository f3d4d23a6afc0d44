package route

import (
	"slices"
	"time"

	"github.com/gammazero/deque"
)

// maxLost bounds the workers that are remembered in case they come back.
const maxLost = 1024

// Kind says how much a worker tells of its work.
type Kind uint8

const (
	// Plain workers tell nothing: a message counts as finished when it is written.
	Plain Kind = iota
	// Confirming workers tell what they have finished, and are taken for dead when their link ends.
	Confirming
	// Tracked workers also tell who they are, and what they have left from earlier links.
	Tracked
)

// Link is the socket's way to a worker.
type Link interface {
	// Ready reports whether the link takes another message. After false, the socket calls [Router.Wake].
	Ready() bool
	// Behind reports whether messages come faster than they are written, so that the link's next one would wait.
	Behind() bool
}

// Identity is what a worker is known by.
type Identity struct {
	Kind Kind
	// Name stays the same across restarts, and may be empty. Label stands for the worker in texts.
	Name, Label string
	// Instance stays the same across links, and not across restarts. For a worker
	// that is not Tracked it is a hash of its address.
	Instance uint64
	// ParentPID tells workers of one name apart, as long as their parents do not restart.
	ParentPID uint32
	// Limit is the size of the largest message that it takes.
	Limit int
	// PaddedLimit, if it is higher, replaces Limit for a padded message.
	PaddedLimit int
}

// Takes reports whether a message of size bytes is within the worker's limits.
func (id *Identity) Takes(t *Ticket, size int) bool {
	return size <= id.Limit || t.Padded && size <= id.PaddedLimit
}

func (w *Worker[T]) takesFirst(l *lane[T]) bool { return w.Takes(&l.first.Ticket, l.first.Size) }

// Worker is one receiver, over as many links in a row as it can be recognized.
type Worker[T any] struct {
	Identity
	// Link is nil while the worker is lost.
	Link Link

	queue      queue[T] // the lanes that wait for it alone
	inRotation bool
	retired    bool
	unfinished int           // given on this link, and not confirmed
	progressed time.Duration // when it last confirmed, or began to have work
	successes  int
	lastDone   uint64 // the Order of what it last confirmed
	failing    bool   // it has confirmed nothing since it failed
	speed      speed

	// kept lists the messages that it has confirmed and not finished. forgotten is
	// the last one that did not fit the list, whose key is thus unknown.
	kept      deque.Deque[keptKey]
	forgotten uint64

	// stale lists the keys of its leftovers: the messages of its earlier links that it may still write.
	stale []*lane[T]
	// known is set if stale is complete. It is not for a worker that this router has
	// never heard from, or that was away for longer than the grace.
	known bool
	// unknownKeys is set while it reports leftovers and known is not set.
	unknownKeys  bool
	unknownSince time.Duration
	// A suspended worker gets nothing until it reports that it has no leftovers.
	suspended bool
	// deadline is when the router stops waiting for its leftovers, or 0 for never.
	deadline time.Duration
	// overtaken is set once the keys of its ordered leftovers may have gone to others.
	overtaken bool

	// These are set if another live worker has had its name, or its name and its parent.
	sharesName, sharesParent bool
}

type keptKey struct{ seq, key uint64 }

func (w *Worker[T]) usable() bool { return w.Link != nil && !w.retired && !w.suspended }

// Stalled returns how long w has had work and confirmed none, or has held up
// the other workers with leftovers whose keys are not known.
func (r *Router[T]) Stalled(w *Worker[T]) time.Duration {
	if w.unknownKeys && !w.suspended && r.barrier.unknownKeys && r.barrier.holdsKeys() && r.parked.Len() > 0 {
		return r.now - w.unknownSince
	}
	if w.unfinished == 0 {
		return 0
	}
	return r.now - w.progressed
}

// Join adds a worker, which may be one that was lost. A Tracked one must [Router.Report] next.
func (r *Router[T]) Join(id Identity, link Link) *Worker[T] {
	w := r.recognize(id)
	w.Identity, w.Link, w.retired, w.speed = id, link, false, speed{}
	w.unknownSince = r.now
	if !w.suspended {
		w.deadline = 0
	}
	for _, other := range r.live {
		if id.Name != "" && other.Name == id.Name && other.Instance != id.Instance {
			w.sharesName, other.sharesName = true, true
			if other.ParentPID == id.ParentPID {
				w.sharesParent, other.sharesParent = true, true
			}
		}
	}
	r.live = append(r.live, w)
	r.several = r.several || len(r.live) > 1
	r.workersChanged()
	r.Wake(w)
	return w
}

// recognize returns the lost worker that id is, or else the one that it has
// taken the place of, or else a new one.
func (r *Router[T]) recognize(id Identity) *Worker[T] {
	i := slices.IndexFunc(r.lost, func(w *Worker[T]) bool { return w.Instance == id.Instance })
	if i < 0 && id.Name != "" {
		i = slices.IndexFunc(r.lost, func(w *Worker[T]) bool {
			return w.Name == id.Name && (!w.sharesName || w.ParentPID == id.ParentPID && !w.sharesParent)
		})
	}
	if i < 0 || id.Kind != Tracked {
		return new(Worker[T])
	}
	w := r.lost[i]
	r.lost = slices.Delete(r.lost, i, i+1)
	return w
}

// Report notes whether a Tracked worker is still working on messages from earlier
// links, and whether it has had ordered ones. It returns true, once, if the keys of
// those messages may already have gone to other workers.
func (r *Router[T]) Report(w *Worker[T], leftover, sawOrdered bool) (overtaken bool) {
	r.barrier.sawOrdered = r.barrier.sawOrdered || sawOrdered
	overtaken, w.overtaken = leftover && w.overtaken, false
	switch {
	case !leftover && (!w.known || w.unknownKeys || w.suspended || len(w.stale) > 0):
		w.known, w.suspended = true, false
		r.clear(w)
		r.Wake(w)
	case leftover && !w.known && !w.suspended && !w.unknownKeys:
		w.unknownKeys, w.unknownSince = true, r.now
		r.workersChanged()
	}
	return overtaken
}

// Retire gives w nothing more on its present link.
func (r *Router[T]) Retire(w *Worker[T]) {
	if !w.retired {
		w.retired = true
		r.replace(&w.queue)
		r.workersChanged()
	}
}

// Suspend gives up on w, whose link the socket is about to end. Coming back does
// not extend its grace, and it gets no work until it has finished what it had.
func (r *Router[T]) Suspend(w *Worker[T]) {
	w.suspended = true
	r.Retire(w)
}

// Leave is called when w's link has ended and its messages have been returned.
//
// The worker may still be writing those, and the ones that it had kept. Their keys
// therefore go to no other worker until it reports that it has no leftovers, or
// until the grace is over. They move at once if it has said that it is done, or if
// it is not Tracked and so could never report.
func (r *Router[T]) Leave(w *Worker[T], done bool) {
	r.Retire(w)
	w.Link = nil
	r.live = slices.DeleteFunc(r.live, func(other *Worker[T]) bool { return other == w })
	if w.inRotation {
		w.inRotation = false
		r.rotation.Remove(r.rotation.Index(func(other *Worker[T]) bool { return other == w }))
	}
	for w.kept.Len() > 0 {
		key := w.kept.PopFront().key
		r.markStale(w, key)
		r.release(w, key)
	}
	w.unknownKeys, w.forgotten = w.unknownKeys || w.forgotten != 0, 0
	if w.deadline == 0 {
		w.deadline = r.now + r.cfg.Grace + 1
	}
	if w.Kind == Tracked {
		r.lost = append(r.lost, w)
	}
	if len(r.lost) > maxLost {
		r.clear(r.lost[0])
		r.lost = slices.Delete(r.lost, 0, 1)
	}
	if done || w.Kind != Tracked {
		r.clear(w)
	} else {
		r.workersChanged()
	}
}

// Keep records that w has confirmed its link's message seq, and will finish it later.
func (r *Router[T]) Keep(w *Worker[T], t *Ticket, seq uint64) {
	r.succeeded(w, t)
	switch {
	case t.Key == 0:
	case w.kept.Len() < r.cfg.MaxKept:
		w.kept.PushBack(keptKey{seq, t.Key})
	default:
		first := w.forgotten == 0
		w.forgotten = max(w.forgotten, seq)
		if first {
			r.workersChanged()
		}
		r.release(w, t.Key)
	}
}

// FinishKept records that w has finished the messages that it kept before seq.
func (r *Router[T]) FinishKept(w *Worker[T], seq uint64) {
	for w.kept.Len() > 0 && w.kept.Front().seq < seq {
		r.release(w, w.kept.PopFront().key)
	}
	if w.forgotten != 0 && w.forgotten < seq {
		w.forgotten = 0
		r.workersChanged()
	}
}

func (r *Router[T]) markStale(w *Worker[T], key uint64) {
	if w.Kind != Tracked || key == 0 {
		return
	}
	l := r.lanes[key]
	if h := &l.holds[l.holdOf(w)]; !h.stale {
		h.stale = true
		w.stale = append(w.stale, l)
	}
}

// clear frees what w held for its earlier links.
func (r *Router[T]) clear(w *Worker[T]) {
	for _, l := range w.stale {
		i := l.holdOf(w)
		l.holds[i].stale = false
		if l.holds[i].count == 0 {
			r.dropHold(l, i)
		}
	}
	w.stale, w.unknownKeys, w.deadline = nil, false, 0
	r.workersChanged()
}

func (r *Router[T]) expire() (lapsed []*Worker[T]) {
	for _, workers := range [][]*Worker[T]{r.lost, r.live} {
		for _, w := range workers {
			if w.deadline == 0 || r.now < w.deadline {
				continue
			}
			if w.unknownKeys && r.barrier.sawOrdered || slices.ContainsFunc(w.stale, func(l *lane[T]) bool { return l.strict }) {
				w.overtaken = w.Link == nil
				lapsed = append(lapsed, w)
			}
			w.known = false
			r.clear(w)
		}
	}
	return lapsed
}

// workersChanged is called after any change in who is there, or in what is known of them.
func (r *Router[T]) workersChanged() {
	wasHashing := r.hashing()
	r.updateBarrier()
	if e := r.search.tester; e != nil && !e.usable() && (e.Link == nil || r.search.given == 0) {
		r.setTester(nil)
	}
	if wasHashing || r.hashing() {
		r.replaceAll()
	} else {
		r.replace(&r.parked)
	}
}

func (r *Router[T]) hashing() bool { return r.cfg.HashPlain && r.barrier.present[Plain] }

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
