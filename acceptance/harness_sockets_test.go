package acceptance

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// abort closes a socket without draining it.
func abort(s interface{ Shutdown(context.Context) error }) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.Shutdown(ctx)
}

func dialPush(t testing.TB, url string, cfg spcore.PushConfig) *spcore.PushSocket {
	t.Helper()
	push, err := spcore.NewPushSocket(cfg)
	check(t, err)
	t.Cleanup(func() { abort(push) })
	check(t, push.Dial(url))
	return push
}

func listenPull(t testing.TB, url string, cfg spcore.PullConfig) *spcore.PullSocket {
	t.Helper()
	cfg.RecvTimeout = kit.Patience
	pull, err := spcore.NewPullSocket(cfg)
	check(t, err)
	t.Cleanup(func() { abort(pull) })
	check(t, pull.Listen(url))
	return pull
}

func dialSurveyor(t *testing.T, url string) *spcore.SurveyorSocket {
	s, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{SurveyTime: kit.Patience})
	check(t, err)
	t.Cleanup(func() { abort(s) })
	check(t, s.Dial(url))
	check(t, s.WaitPeers(kit.Context(t), 1))
	return s
}

func recv(t testing.TB, pull *spcore.PullSocket) string {
	t.Helper()
	data, err := pull.Recv()
	check(t, err)
	return string(data)
}

func sendNumbers(t testing.TB, push *spcore.PushSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		check(t, push.SendTimeout([]byte(strconv.Itoa(i)), kit.Patience))
	}
}

// sendUntilBlocked sends numbers, each followed by padding, and returns how many.
func sendUntilBlocked(t testing.TB, push *spcore.PushSocket, padding []byte, blocked time.Duration) int {
	t.Helper()
	check(t, push.WaitPeers(kit.Context(t), 1))
	for n := 0; n*len(padding) < 1<<30; n++ {
		if err := push.SendTimeout(append([]byte(strconv.Itoa(n)), padding...), blocked); errors.Is(err, spcore.ErrTimeout) {
			return n
		} else if err != nil {
			t.Fatal(err)
		}
	}
	t.Fatal("the sender was never blocked")
	return 0
}
