package route

import (
	"slices"
	"time"

	"github.com/gammazero/deque"
)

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
	// Earliest returns the lowest Order of the messages that the link holds, or math.MaxUint64.
	Earliest() uint64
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
	// Host is 0 if it is not known. Namesakes are the instances of its name that were running there when it started.
	Host      uint64
	Namesakes []uint64
	// Limit is the size of the largest message that it takes.
	Limit int
	// PaddedLimit, if it is higher, replaces Limit for a padded message.
	PaddedLimit int
}

// Takes reports whether a message of size bytes is within the worker's limits.
func (id *Identity) Takes(t *Ticket, size int) bool {
	return size <= id.Limit || t.Padded && size <= id.PaddedLimit
}

func (w *Worker[T]) takes(m *waiting[T]) bool { return w.Takes(&m.Ticket, m.Size) }

// Worker is one receiver, over as many links in a row as it can be recognized.
type Worker[T any] struct {
	Identity
	// Link is nil while the worker is lost.
	Link Link

	queue      queue[T] // the messages that wait for it alone
	inRotation bool
	retired    bool
	unfinished int           // given on this link, and not confirmed
	claiming   int           // how many of those, and of the kept ones, share claim.EveryKey
	progressed time.Duration // when it last confirmed, or began to have work
	successes  int
	lastDone   uint64 // the Order of what it last confirmed
	speed      speed

	// failing is set if it has confirmed nothing since failedAt. lastSent is the router's, for this worker alone.
	failing            bool
	failedAt, lastSent time.Duration
	// strikes counts its nacks since then that may be its own fault. If it is down, it gets nothing for rest, until restEnds.
	strikes        int
	rest, restEnds time.Duration

	// kept lists the messages that it has confirmed and not finished. forgotten is
	// the last one that did not fit the list.
	kept      deque.Deque[keptMessage]
	forgotten uint64

	// leftovers lists the keys that it holds for messages of earlier links.
	leftovers []uint64
	// deadline is when it loses those holds, or 0 for as long as it stays connected. If one of
	// them is on every key, that ends at everyKeyEnds, however often the worker comes and goes.
	deadline, everyKeyEnds time.Duration
	// accounted is set if those holds cover all that it may still write. They do not for a worker
	// that is new to the router, or has lapsed. givenAtLapse is the router's claimsGiven at that time.
	accounted, lapsed bool
	givenAtLapse      uint64
	ending            Ending // of its last link
	// A suspended worker gets nothing until it reports that it has no leftovers.
	suspended bool
	// These say whether it has ever reported, what it said last, and whether it was told on this link that it is overtaken.
	reported, sawExclusive, overtaken bool

	// These are set if another live worker has had its name, or its name and its parent.
	sharesName, sharesParent bool
}

func (w *Worker[T]) usable() bool { return w.Link != nil && !w.retired && !w.suspended }

// Stalled returns how long w has had work and confirmed none.
func (r *Router[T]) Stalled(w *Worker[T]) time.Duration {
	if w.unfinished == 0 {
		return 0
	}
	return r.now - w.progressed
}

// Join adds a worker, which may be one that was lost. A Tracked one must [Router.Report] next.
func (r *Router[T]) Join(id Identity, link Link) *Worker[T] {
	w := r.recognize(&id)
	w.Identity, w.Link, w.retired, w.overtaken, w.speed = id, link, false, false, speed{}
	for _, other := range r.live {
		w.noteNamesake(&other.Identity)
		other.noteNamesake(&id)
	}
	r.live = append(r.live, w)
	r.workersChanged()
	r.Wake(w)
	return w
}

// Retire gives w nothing more on its present link.
func (r *Router[T]) Retire(w *Worker[T]) {
	if !w.retired {
		w.retired = true
		r.replace(&w.queue)
		r.workersChanged()
	}
}

// Several reports whether more than one worker is there.
func (r *Router[T]) Several() bool { return len(r.live) > 1 }

// Has reports whether a worker of this kind is there.
func (r *Router[T]) Has(kind Kind) bool { return r.present[kind] }

// CanUse reports whether a worker of this kind is there and still gets messages.
func (r *Router[T]) CanUse(kind Kind) bool {
	return slices.ContainsFunc(r.live, func(w *Worker[T]) bool { return w.Kind == kind && w.usable() })
}

// workersChanged is called after any change in who is there, or in what is known of them.
func (r *Router[T]) workersChanged() {
	wasHashing := r.hashing()
	r.present = [Tracked + 1]bool{}
	for _, w := range r.live {
		r.present[w.Kind] = true
	}
	r.spreads = r.Several() || r.spreads && slices.ContainsFunc(r.lost, func(w *Worker[T]) bool { return len(w.leftovers) > 0 })
	if e := r.search.tester; e != nil && !e.usable() && (e.Link == nil || r.search.given == 0) {
		r.setTester(nil)
	}
	if !wasHashing && !r.hashing() {
		r.replace(&r.parked)
		return
	}
	for q := range r.queues() {
		r.replace(q)
	}
}
