package route

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// oracle is the rule of order, written with no thought of speed. It lists all that is not finished, oldest first.
type oracle []*unfinished

type unfinished struct {
	Message[int]
	claims []claim.Claim
	at     *Worker[int] // nil while it waits
	// leftover marks a lost worker's copy.
	leftover bool
}

func (a *unfinished) conflicts(b *unfinished) bool {
	if a.Order == b.Order || len(a.claims) == 0 || len(b.claims) == 0 {
		return false
	}
	return len(a.claims) > claim.Max || len(b.claims) > claim.Max || slices.ContainsFunc(a.claims, func(x claim.Claim) bool {
		return slices.ContainsFunc(b.claims, func(y claim.Claim) bool { return x.Key == y.Key && (!x.Shared || !y.Shared) })
	})
}

// allows reports whether the waiting message m may go to w.
func (o oracle) allows(m *unfinished, w *Worker[int]) bool {
	return !slices.ContainsFunc(o, func(other *unfinished) bool {
		return other.conflicts(m) && other.at != w && (other.at != nil || other.Order < m.Order)
	})
}

func randomClaims(random *rand.Rand, keys int) (claims []claim.Claim) {
	if random.IntN(60) == 0 {
		for key := range uint64(claim.Max + 1) {
			claims = append(claims, claim.Claim{Key: key + 1, Shared: true})
		}
	}
	for range random.IntN(4) {
		claims = append(claims, claim.Claim{Key: uint64(1 + random.IntN(keys)), Shared: random.IntN(2) == 0})
	}
	return claims
}

// The router must give out nothing that the oracle forbids, and hold back nothing that it allows.
func TestTheRouterAgreesWithTheOracle(t *testing.T) {
	for seed := range uint64(300) {
		random, r := rand.New(rand.NewPCG(seed, 0)), New[int](Config{Grace: grace})
		r.EndStart()
		var o oracle
		workers, links := make([]*Worker[int], 4), make([]*stub, 4)
		for i := range workers {
			workers[i], links[i] = join(r, Identity{Kind: Tracked, Instance: uint64(i + 1)})
		}
		given := func(m *unfinished, w *Worker[int]) {
			if !o.allows(m, w) {
				t.Fatalf("seed %d: message %d went to worker %d too soon", seed, m.Order, w.Instance)
			}
			m.at = w
		}
		for order, keys := uint64(1), 1+random.IntN(20); order < 150; {
			i := random.IntN(len(workers))
			w := workers[i]
			has := slices.DeleteFunc(slices.Clone(o), func(m *unfinished) bool { return m.at != w || m.leftover })
			switch action := random.IntN(20); {
			case action < 7:
				m := &unfinished{claims: randomClaims(random, keys)}
				m.Order, m.Set = order, claim.Of(slices.Clone(m.claims))
				o, order = append(o, m), order+1
				if to := r.Pick(&m.Ticket, 0); to != nil {
					given(m, to)
				} else {
					r.Add(m.Message)
				}
			case w.Link == nil && action < 10:
				o = slices.DeleteFunc(o, func(m *unfinished) bool { return m.at == w })
				_, links[i] = join(r, w.Identity)
			case w.Link == nil:
			case action < 17 && len(has) > 0:
				r.Finish(w, &has[0].Ticket)
				o = slices.DeleteFunc(o, func(m *unfinished) bool { return m == has[0] })
			case action < 19:
				links[i].full = !links[i].full
				r.Wake(w)
			case i > 1: // two workers always stay, so messages may pass each other
				var back []Message[int]
				for _, m := range has {
					o = append(o, &unfinished{m.Message, m.claims, w, true})
					back, m.at = append(back, m.Message), nil
				}
				r.Return(w, back, true)
				r.Leave(w, Closed)
			}
			for m, to, ok := r.Next(); ok; m, to, ok = r.Next() {
				given(o[slices.IndexFunc(o, func(u *unfinished) bool { return u.Order == m.Order && u.at == nil })], to)
			}
			for _, m := range o {
				if m.at == nil && slices.ContainsFunc(r.live, func(w *Worker[int]) bool { return w.Link.Ready() && o.allows(m, w) }) &&
					!slices.ContainsFunc(o, func(u *unfinished) bool { return u.leftover && u.Order == m.Order }) {
					t.Fatalf("seed %d: message %d waits for no reason", seed, m.Order)
				}
			}
		}
	}
}

// BenchmarkRoute times one message's way through a router that holds many. The time must not grow with their number.
func BenchmarkRoute(b *testing.B) {
	shapes := map[string]func(order uint64) claim.Set{
		"keys":   func(order uint64) claim.Set { return claim.Set{Key: order} },
		"oneKey": func(uint64) claim.Set { return claim.Set{Key: 1} },
		"sharers": func(order uint64) claim.Set {
			return claim.Of([]claim.Claim{{Key: order}, {Key: math.MaxUint64, Shared: order%100_000 != 0}})
		},
	}
	for name, claims := range shapes {
		for _, held := range []int{32_768, 327_680} {
			b.Run(fmt.Sprint(name, "/", held), func(b *testing.B) {
				r := New[int](Config{})
				r.EndStart()
				for i := range uint64(4) {
					join(r, Identity{Kind: Tracked, Instance: i + 1})
				}
				order := uint64(0)
				for b.Loop() {
					for r.Waiting() < held {
						order++
						r.Add(Message[int]{Ticket: Ticket{Order: order, Set: claims(order)}})
					}
					m, w, _ := r.Next()
					r.Finish(w, &m.Ticket)
				}
			})
		}
	}
}
