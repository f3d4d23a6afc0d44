package spcore_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Links are cut in the middle of frames, workers nack, and the sender is killed and restarted.
func TestConflictingMessagesEndInOrderThroughCutsNacksAndRestarts(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			const total = 400
			random, address := rand.New(rand.NewPCG(seed, 0)), "tcp://"+kit.FreeAddress(t)
			claims := make([][2]spcore.Claim, total)
			for i := range claims {
				claims[i] = [2]spcore.Claim{{Key: number(random.IntN(30))}, {Key: number(random.IntN(30)), Shared: random.IntN(5) > 0}}
			}

			var mu sync.Mutex
			var roster []byte
			written, writes, delivered := make([]int, total), 0, make([]bool, total+1)
			ctx, stop := context.WithCancel(kit.Context(t))
			var working sync.WaitGroup
			defer working.Wait()
			defer stop()
			for i := range uint64(3) {
				cuts, nacks := rand.New(rand.NewPCG(seed, 2*i+1)), rand.New(rand.NewPCG(seed, 2*i+2))
				options := spcore.Options{Name: fmt.Sprint(t.Name(), i), ReconnectMax: 5 * time.Millisecond}
				pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: options})
				pull.SetWindow(16, 1<<20)
				check(t, pull.Dial(kit.CuttingProxy(t, address, func() (_, _ int64) { return math.MaxInt64, 200 + cuts.Int64N(8000) })))
				working.Go(func() {
					_ = pull.Serve(ctx, func(m *spcore.Message) error {
						if nacks.IntN(300) == 0 {
							return strconv.ErrRange
						}
						n, _ := strconv.Atoi(string(m.Data))
						mu.Lock()
						defer mu.Unlock()
						writes++
						written[n] = writes
						return nil
					})
				})
			}

			// The sockets' callbacks run only until abort has returned, and need no lock here.
			for oldest := 0; oldest < total; {
				push := newPush(t, spcore.PushConfig{
					Acks: spcore.AcksRequired, Grace: time.Hour, Options: spcore.Options{Name: "sender", ReconnectMax: 5 * time.Millisecond},
					Roster: roster, OnRoster: func(latest []byte) { roster = latest },
					OnConfirm: func(tag uint64, err error) { delivered[tag] = err == nil },
				})
				listen(t, push, address)
				last := min(oldest+100+random.IntN(200), total)
				for n := oldest; n < last; n++ {
					m := spcore.Message{Data: number(n), Tag: uint64(n)}
					m.SetClaims(claims[n][:]...)
					check(t, push.SendMessage(ctx, &m))
				}
				kit.Eventually(t, "most are delivered", func() bool { return 3*int(push.Stats().Acknowledged.Acked) >= 2*(last-oldest) })
				abort(push)
				for delivered[oldest] {
					oldest++
				}
			}
			stop()
			working.Wait()

			for i := range total {
				for j := i; j < total; j++ {
					if written[j] == 0 || written[j] < written[i] && conflict(claims[i], claims[j]) {
						t.Fatalf("messages %d and %d were last written as numbers %d and %d", i, j, written[i], written[j])
					}
				}
			}
		})
	}
}

func conflict(a, b [2]spcore.Claim) bool {
	for _, x := range a {
		for _, y := range b {
			if string(x.Key) == string(y.Key) && (!x.Shared || !y.Shared) {
				return true
			}
		}
	}
	return false
}
