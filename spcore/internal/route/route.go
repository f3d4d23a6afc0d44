// Package route decides which worker gets which message, and when. It does no
// I/O and reads no clock, so whole histories of faults can be simulated.
//
// There is one rule of order. Of the earlier messages that conflict with a message (see
// package claim), look at those that are unfinished. If there are none, it goes to the
// next ready worker. If one worker has them all, it goes behind them. Otherwise it
// waits, and other messages pass it.
//
// A socket offers each new message to [Router.Pick], leaves it with [Router.Add] if that
// finds no worker, and calls [Router.Next] until it fails after anything else that it tells the router.
// Each message that a worker got comes back through exactly one of Finish, Keep,
// Forget, Return, Repeat, Fail, Nack, BadReply and TimeOut.
package route

import (
	"cmp"
	"slices"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

const (
	// TickInterval is how often a socket calls [Router.Tick].
	TickInterval = 250 * time.Millisecond
	// WaitingCost is about the memory that a waiting message takes besides its bytes.
	WaitingCost = 512
	// ClaimCost is what each claim after its first adds to that.
	ClaimCost = 128
)

// Ticket is what the router knows of a message. The socket keeps it while a worker has the message.
type Ticket struct {
	// Order rises with each message that the socket accepts.
	Order uint64
	claim.Set
	// Sent is set to the router's time when a worker gets the message.
	Sent time.Duration
	// Ordered is set if the message is known to change what an earlier one wrote, as an update does.
	Ordered bool
	// Repeat is set by [Router.Nack] if the message is to be returned, whatever its worker answers.
	Repeat bool
	// Padded is set if the message is large only by its encoding. See [Identity.PaddedLimit].
	Padded bool
}

// Message is a message in the router's hands. Item is the socket's own.
type Message[T any] struct {
	Ticket
	Size int
	Item T
}

// Config configures a [Router].
type Config struct {
	// Grace is how long a lost worker's keys wait for word of it.
	Grace time.Duration
	// MaxDeliveries is the number of failures at which a message is rejected. 0 means no limit.
	MaxDeliveries int
	// OutageTimeout, unless 0, chooses the policy in patient.go over that in eager.go. It is how long
	// a message may fail before it is rejected even in an outage. If negative, that is never.
	OutageTimeout time.Duration
	// NextOrder is needed for the verdict [Postpone]. It returns an Order that is higher than any so far.
	NextOrder func() uint64
	// Clock and Alarm are needed with that policy, if Nack is called. Clock returns the exact time since
	// any fixed moment. Alarm has the socket call Next after so long, in place of the last alarm.
	Clock func() time.Duration
	Alarm func(time.Duration)
	// MaxKept bounds, for each worker, the messages that are followed after Keep.
	MaxKept int
	// HashPlain fixes each key to a worker while a [Plain] one is there.
	HashPlain bool
}

// Router routes messages of type T. It is not safe for concurrent use.
type Router[T any] struct {
	cfg Config
	now time.Duration

	live, lost []*Worker[T]
	// rotation holds every worker that is ready, and some that no longer are.
	rotation deque.Deque[*Worker[T]]
	given    int               // to the front of the rotation, in this turn
	backlog  int               // about how many messages have been given while links were behind
	ticked   int               // backlog at the last tick
	present  [Tracked + 1]bool // the kinds of the live workers
	// spreads is set when a second worker joins, and cleared when at most one is left and no lost one
	// holds a key. While it is not set, all messages keep their order, whatever their claims.
	spreads bool

	keys      claim.Table[key[T]]
	everyKey  key[T]
	spareKeys spares[key[T]]
	// sawExclusive is set by the first exclusive claim. Until then nothing can conflict.
	sawExclusive bool
	claimsGiven  uint64 // how many messages with claims have gone to workers
	repeats      int    // how many messages at workers have Repeat set

	// order has all waiting messages. Those that it does not block are in one of these queues, or in a worker's.
	order                             claim.Queue[*waiting[T]]
	anyone, parked, suspects, delayed queue[T]
	waiting, waitingCost              int
	spareWaiting                      spares[waiting[T]]

	// failed has the messages that have failed and are not settled, by Order. lastSent is the latest
	// Sent of one that has succeeded meanwhile.
	failed   map[uint64]*history[T]
	lastSent time.Duration
	search   search[T]
	patient  patient
	eager    eager

	start    start
	balanced time.Duration // when balance last ran
	hotFor   int           // for how many balances in a row one key has held most messages back
}

// New returns a router with no workers. Until [Router.EndStart] it holds back the
// messages that an unknown worker could overtake.
func New[T any](cfg Config) *Router[T] {
	r := &Router[T]{
		cfg:   cfg,
		start: start{holdsOrdered: true, holdsOthers: true}, failed: make(map[uint64]*history[T]),
	}
	r.order.Changed = r.place
	return r
}

// Now returns the router's time, which only Tick advances.
func (r *Router[T]) Now() time.Duration { return r.now }

// Waiting returns the number of messages that no worker has.
func (r *Router[T]) Waiting() int { return r.waiting }

// LacksRoom reports whether a message waits that would go if a worker were ready for it.
func (r *Router[T]) LacksRoom() bool {
	return r.anyone.Len() > 0 || slices.ContainsFunc(r.live, func(w *Worker[T]) bool { return w.queue.Len() > 0 })
}

// WaitingCost returns about the memory that they take besides their bytes.
func (r *Router[T]) WaitingCost() int { return r.waitingCost }

// Oldest returns the lowest Order that waits, if any does.
func (r *Router[T]) Oldest() (order uint64, ok bool) {
	for q := range r.queues() {
		if m := q.top(); m != nil && (!ok || m.Order < order) {
			order, ok = m.Order, true
		}
	}
	return order, ok
}

// Pick gives a new message to a worker at once, or returns nil if it would have to wait.
func (r *Router[T]) Pick(t *Ticket, size int) *Worker[T] {
	if r.waiting > 0 && (!r.spreads || r.anyone.Len() > 0 || r.order.Blocks(t.Set)) {
		return nil
	}
	var w *Worker[T]
	if t.Key != 0 {
		r.noteClaims(t)
		var ok bool
		if w, _, ok = r.workerFor(t); !ok || w != nil && (!r.ready(w) || !w.Takes(t, size)) {
			return nil
		}
	}
	if w == nil {
		w = r.nextReady(t, size)
	}
	if w != nil {
		r.give(w, t)
	}
	return w
}

func (r *Router[T]) noteClaims(t *Ticket) { r.sawExclusive = r.sawExclusive || t.HasExclusive() }

// Add leaves a new message to wait.
func (r *Router[T]) Add(message Message[T]) {
	m := r.spareWaiting.get()
	m.Message = message
	m.Repeat = false
	r.noteClaims(&m.Ticket)
	r.waiting++
	r.waitingCost += costOf(m.Set)
	r.order.Add(&m.entry, m, m.Order, m.Set)
	r.place(m)
}

// Busy reports whether it is worth calling Next.
func (r *Router[T]) Busy() bool { return r.waiting > 0 || r.search.tester != nil }

// Next gives a waiting message to a worker, the oldest first as far as claims allow.
// A nil worker with ok set means that the message is too large for all, and has left the router.
func (r *Router[T]) Next() (message Message[T], w *Worker[T], ok bool) {
	m, w := r.nextSuspect()
	if m == nil {
		m, w = r.nextWaiting()
	}
	if m == nil {
		return message, nil, false
	}
	if w == nil {
		delete(r.failed, m.Order)
	} else {
		if r.isPatient() && r.Failing() && r.failed[m.Order] != nil {
			r.beginTry(m, r.failed[m.Order], w)
		}
		r.give(w, &m.Ticket) // before remove, which places the messages that it blocked
	}
	message = m.Message
	r.remove(m)
	return message, w, true
}

// nextWaiting finds the next ready worker that has something to do.
func (r *Router[T]) nextWaiting() (*waiting[T], *Worker[T]) {
	shared := r.checkedTop(&r.anyone)
	for range r.rotation.Len() {
		w := r.rotation.Front()
		if !r.stillReady(w) {
			continue
		}
		m := r.checkedTop(&w.queue)
		shared = r.checkedTop(&r.anyone)
		if shared != nil && w.takes(shared) && (m == nil || shared.Order < m.Order) {
			m = shared
		}
		if m != nil && !r.spreads && r.parked.hasBefore(m) {
			return nil, nil
		}
		if m == nil || m == shared { // a message that can go to no other worker does not use up a turn
			r.rotation.Rotate(1)
		}
		if m != nil {
			return m, w
		}
	}
	if shared != nil && !r.Fits(&shared.Ticket, shared.Size) {
		return shared, nil
	}
	return nil, nil
}

// nextReady returns the next ready worker that takes the message, or nil.
func (r *Router[T]) nextReady(t *Ticket, size int) *Worker[T] {
	for range r.rotation.Len() {
		w := r.rotation.Front()
		if !r.stillReady(w) {
			continue
		}
		takes := w.Takes(t, size)
		if r.rotation.Len() > 1 && (!takes || !r.keepsTurn(w)) {
			r.rotation.PushBack(r.rotation.PopFront())
		}
		if takes {
			return w
		}
	}
	return nil
}

// TurnLength is the most that one of so many links gets in a row under a backlog.
// With many links, going round for each message misses the cache each time.
func TurnLength(links int) int {
	if links < manyLinks {
		return 1
	}
	return min(links/4, maxTurn)
}

const (
	manyLinks, maxTurn = 32, 256
	// turnShare keeps the workers' shares even. A turn is at most this fraction,
	// one in so many, of what each worker has had so far under the backlog.
	turnShare = 10
)

// keepsTurn reports whether w, which is about to get a message, gets the next one too.
func (r *Router[T]) keepsTurn(w *Worker[T]) bool {
	workers := len(r.live)
	if workers < manyLinks || !w.Link.Behind() {
		r.given, r.backlog = 0, r.backlog/2
		return false
	}
	r.backlog++
	r.given++
	if r.given >= TurnLength(workers) || (r.given+1)*workers*turnShare > r.backlog {
		r.given = 0
	}
	return r.given > 0
}

// AnyReady reports whether some worker could take a message.
func (r *Router[T]) AnyReady() bool {
	for r.rotation.Len() > 0 {
		if r.stillReady(r.rotation.Front()) {
			return true
		}
	}
	return false
}

// stillReady takes w, the front of the rotation, out of it unless it is ready.
// It stays out until Wake, so the cost of choosing does not grow with the workers.
func (r *Router[T]) stillReady(w *Worker[T]) bool {
	if r.ready(w) {
		return true
	}
	r.rotation.PopFront()
	w.inRotation, r.given = false, 0
	return false
}

func (r *Router[T]) ready(w *Worker[T]) bool {
	return w.usable() && w != r.search.tester && w.Link.Ready() && r.mayKeepMore(w) && (!w.down() || r.mayProbe(w))
}

// Wake tells the router that w's link may have become ready. A nil w is ignored.
func (r *Router[T]) Wake(w *Worker[T]) {
	if w != nil && !w.inRotation && r.ready(w) {
		w.inRotation = true
		r.rotation.PushBack(w)
	}
}

// WakeAll is Wake for every worker.
func (r *Router[T]) WakeAll() {
	for _, w := range r.live {
		r.Wake(w)
	}
}

// Fits is false if there are workers, and none takes the message.
func (r *Router[T]) Fits(t *Ticket, size int) bool {
	return slices.ContainsFunc(r.live, func(w *Worker[T]) bool { return !w.retired && w.Takes(t, size) }) || r.Largest() < 0
}

// Largest returns the highest limit of the workers that take messages, or -1 if there is none.
func (r *Router[T]) Largest() int {
	largest := -1
	for _, w := range r.live {
		if !w.retired {
			largest = max(largest, w.Limit)
		}
	}
	return largest
}

func (r *Router[T]) give(w *Worker[T], t *Ticket) {
	t.Sent = r.now
	w.unfinished++
	if w.unfinished == 1 {
		w.progressed = r.now
	}
	if t.Key != 0 {
		r.claimsGiven++
		r.hold(w, t.Set)
	}
}

// Finish records that w has done a message for good.
func (r *Router[T]) Finish(w *Worker[T], t *Ticket) {
	r.succeeded(w, t)
	r.release(w, t)
}

// Forget records that the socket has given up a message that it was to send to w.
func (r *Router[T]) Forget(w *Worker[T], t *Ticket) {
	w.unfinished--
	delete(r.failed, t.Order)
	r.patient.earliest = 0
	r.release(w, t)
}

// Return takes back messages that w will not confirm. They go again before newer
// ones. With seen, w may still be working on them, so they become its leftovers: see [Router.Leave].
func (r *Router[T]) Return(w *Worker[T], messages []Message[T], seen bool) {
	sortByOrder(messages)
	for i := len(messages) - 1; i >= 0; i-- {
		m := &messages[i]
		w.unfinished--
		r.Add(*m)
		if seen {
			r.markLeftover(w, &m.Ticket)
		}
		r.release(w, &m.Ticket)
	}
}

func sortByOrder[T any](messages []Message[T]) {
	slices.SortFunc(messages, func(a, b Message[T]) int { return cmp.Compare(a.Order, b.Order) })
}

// Drain empties the router of waiting messages, and returns them oldest first.
func (r *Router[T]) Drain() []Message[T] {
	messages := make([]Message[T], 0, r.waiting)
	for r.waiting > 0 {
		for q := range r.queues() {
			for m := q.top(); m != nil; m = q.top() {
				delete(r.failed, m.Order)
				messages = append(messages, m.Message)
				r.remove(m)
			}
		}
	}
	sortByOrder(messages)
	return messages
}

// Tick advances the router's time. It returns the workers whose grace has run
// out while they may have had leftovers whose order matters.
func (r *Router[T]) Tick(elapsed time.Duration) (lapsed []*Worker[T]) {
	r.now += elapsed
	if r.backlog == r.ticked {
		r.given, r.backlog = 0, 0 // it is over, and the next one begins with short turns
	}
	r.ticked = r.backlog
	lapsed = r.expire()
	r.tickFailures()
	if r.now-r.balanced >= balancePeriod {
		r.balanced = r.now
		r.balance()
	}
	return lapsed
}
