package spcore

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
)

const (
	// defaultGrace covers the nine seconds' work that a Conduit worker may have taken on.
	defaultGrace = 15 * time.Second
	// slowAfter is the age of a message from which full workers are more than ordinary back-pressure.
	slowAfter = 5 * time.Second
)

// Routing says which messages follow the unfinished ones of their [Message.Key]
// to the same peer, so that they are handled in order. All others go round robin.
type Routing int

const (
	// RouteByKey keeps the order of every key. Plain peers report nothing, so while
	// one is there a hash picks the peer; order then holds while the set of peers does.
	RouteByKey Routing = iota
	// RouteOrdered keeps a key's order only if one of its unfinished messages is
	// [Message.Ordered]: the Key of any other is a shared [Claim]. Plain peers get messages round robin.
	RouteOrdered
	// RouteRoundRobin ignores keys and claims.
	RouteRoundRobin
)

// fill puts into the zero ticket t what a router needs to know of m. A ticket
// that was returned would be copied just after its fields were stored, which stalls the processor.
func (r Routing) fill(t *route.Ticket, m *Message) {
	t.Ordered = m.Ordered
	if (len(m.Key) > 0 || m.claims != nil) && r != RouteRoundRobin {
		r.fillClaims(t, m)
	}
}

func (r Routing) fillClaims(t *route.Ticket, m *Message) {
	if received, ok := m.received(); ok {
		t.Set = received // its first sender has decided for it
	} else if len(m.Key) > 0 {
		t.Ordered = t.Ordered || r == RouteByKey
		t.Set = claim.One(claim.Claim{Key: hashKey(m.Key), Shared: !t.Ordered})
	}
	if len(m.Claims()) == 0 || t.IsAll() {
		return
	}
	var room [8]claim.Claim
	claims := room[:0]
	for i := 1; i < t.Len(); i++ {
		claims = append(claims, t.At(i))
	}
	for _, c := range m.Claims() {
		if len(c.Key) > 0 {
			claims = append(claims, claim.Claim{Key: hashKey(c.Key), Shared: c.Shared, Waits: c.Waits})
		}
	}
	t.Set = claim.Of(claims)
	t.Ordered = t.Ordered || r == RouteByKey && t.HasExclusive()
}

func hashKey(key []byte) uint64 { return max(xxhash.Sum64(key), 1) }

// sender is what PUSH and REQ share: both give each message to one worker, which a
// router picks, and send it again if that fails. T is the socket type's form of a message.
type sender[T any] struct {
	deliverer
	rules   senderRules[T]
	router  *route.Router[T]
	routing Routing
	grace   time.Duration

	// order numbers the messages. It follows the clock, so it rises across restarts too.
	order uint64
	born  time.Time

	lastFailure ack.Failure
	describeTag func(tag uint64) string // may be nil

	outage, warnedOfOrder, warnedOfHotKey bool
}

// The socket types embed these, because GoDoc would show an embedded generic type.
type (
	pushSender struct{ sender[outbox.Message] }
	reqSender  struct{ sender[*request] }
)

// senderRules is where PUSH and REQ differ.
type senderRules[T any] interface {
	// give puts a message that has waited on the link of w. A nil w means that it is too large for every worker.
	give(w *route.Worker[T], m route.Message[T])
	// giveUp reports that a message, which has left the router, will not be delivered.
	giveUp(m *T, err error)
	// wakeSenders has blocked sends try again.
	wakeSenders()
	// tick is called after each tick of the router, with the workers whose grace that has ended.
	tick(lapsed []*route.Worker[T])
}

// workerLink is the role of a sender's link.
type workerLink interface {
	// oldest returns the ticket of the first message that the worker has not answered for, if there is one.
	oldest() (route.Ticket, bool)
}

// start is called after socket.init.
func (s *sender[T]) start(rules senderRules[T], routing Routing, cfg route.Config) {
	s.rules, s.routing, s.grace, s.router, s.born = rules, routing, cfg.Grace, route.New[T](cfg), time.Now()
	s.order = s.clock()
	s.core.EveryTick(s.everyTick)
}

// nextOrder numbers a message anew, as if it had just been accepted.
func (s *sender[T]) nextOrder() uint64 {
	s.order++
	return s.order
}

// clock returns the time in Unix nanoseconds, and never steps back.
func (s *sender[T]) clock() uint64 { return uint64(s.born.UnixNano() + int64(time.Since(s.born))) }

func (s *sender[T]) everyTick() bool {
	s.order = max(s.order, s.clock())
	lapsed := s.router.Tick(route.TickInterval)
	for _, w := range lapsed {
		s.log.Warn("no word that a worker has finished came within routing.grace, so its keys move; if it still writes, it can undo newer changes",
			slog.String("worker", w.Label), slog.Duration("grace", s.grace))
	}
	s.rules.tick(lapsed)
	switch outage := s.router.Outage(); {
	case outage && !s.outage:
		s.log.Warn("workers fail whatever they are given, or on too much of it, so no message is held to be bad; retrying",
			slog.String("cause", s.explainFailure()))
	case s.outage && !outage:
		s.log.Info("workers succeed again")
	}
	s.outage = s.router.Outage()
	if s.router.HasHotKey() && !s.warnedOfHotKey {
		s.warnedOfHotKey = true
		s.log.Warn("most messages have one key, so they wait for one worker while others are free; if their order does not matter, set routing: roundRobin")
	}
	s.dispatch()
	return true
}

// dispatch moves waiting messages to ready workers, and lets blocked sends try again.
// It is called after anything that may have freed a worker or a key.
func (s *sender[T]) dispatch() {
	for s.router.Busy() && !s.core.Stopped() {
		m, w, ok := s.router.Next()
		if !ok {
			break
		}
		s.rules.give(w, m)
	}
	s.rules.wakeSenders()
}

// failed notes a failure, and gives up the message that the router has rejected for it, if it has.
func (s *sender[T]) failed(f ack.Failure, r *route.Rejection[T]) {
	s.lastFailure = f
	if r == nil {
		return
	}
	var err error = &RejectedError{Failures: r.Failures, Workers: r.Workers, Reason: Printable(f.Reason)}
	if r.Obsolete {
		err = obsoleteError{err}
	}
	s.rules.giveUp(&r.Item, err)
}

// explainFailure says what has last failed, and why.
func (s *sender[T]) explainFailure() string {
	f, message := s.lastFailure, ""
	if s.describeTag != nil && !s.core.Ended() {
		message = " on " + s.describeTag(f.Tag)
	}
	return Printable(fmt.Sprintf("worker %s last failed%s: %s", f.Worker, message, f.Reason))
}

// discard gives up the messages that no worker has.
func (s *sender[T]) discard(err error) {
	for _, m := range s.router.Drain() {
		s.rules.giveUp(&m.Item, cmp.Or(err, ErrNoPeers))
	}
	s.rules.wakeSenders()
}

// checkOrder warns, once, of an ordered message that is spread with no promise of order.
func (s *sender[T]) checkOrder(t *route.Ticket) {
	var why string
	switch {
	case s.warnedOfOrder || !s.router.Several():
		return
	case s.routing == RouteRoundRobin:
		why = "routing is roundRobin; set it to auto"
	case t.Key == 0:
		why = "they have no key; set routing.key"
	case s.routing != RouteByKey && s.router.Has(route.Plain):
		why = "a plain peer does not say what it has finished; set routing to key, or use acknowledged links"
	case s.router.Has(route.Confirming):
		why = "a worker of an older release does not say what it is still writing after a fault; upgrade it"
	default:
		return
	}
	s.warnedOfOrder = true
	s.log.Warn("updates or deletes are spread over workers and may be written out of order: " + why)
}

// load describes a link whose worker may have window messages, and has inFlight.
func (s *sender[T]) load(l workerLink, window, inFlight int) core.Load {
	load := core.Load{Window: window, InFlight: inFlight}
	if t, ok := l.oldest(); ok {
		load.Oldest = s.router.Now() - t.Sent
	}
	return load
}

// backlog fills in what waits and why, as far as the router knows. It returns the link
// with the oldest message in flight, if any, and that message's age.
func (s *sender[T]) backlog(stats *Stats, waiting bool) (slowest *core.Link, age time.Duration) {
	order, found := s.router.Oldest()
	for _, l := range s.core.Links() {
		t, ok := l.Role().(workerLink).oldest()
		if ok && (!found || t.Order < order) {
			order, found = t.Order, true
		}
		if ok && (slowest == nil || s.router.Now()-t.Sent > age) {
			slowest, age = l, s.router.Now()-t.Sent
		}
	}
	if found {
		stats.Oldest = time.Duration(max(s.clock(), order) - order)
	}
	stats.Waiting, stats.Blocked = s.router.Waiting(), s.router.Obstacle()
	if waiting && s.core.Peers() == 0 {
		stats.Blocked = "no worker is connected"
	}
	if stats.Blocked != "" && s.router.Failing() {
		stats.Blocked += "; " + s.explainFailure()
	}
	return slowest, age
}
