package harness

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Abort closes a socket without draining it.
func Abort(s interface{ Shutdown(context.Context) error }) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.Shutdown(ctx)
}

// DialPush returns a PUSH socket that dials url and ends with the test.
func DialPush(t testing.TB, url string, cfg spcore.PushConfig) *spcore.PushSocket {
	t.Helper()
	push, err := spcore.NewPushSocket(cfg)
	Check(t, err)
	t.Cleanup(func() { Abort(push) })
	Check(t, push.Dial(url))
	return push
}

// ListenPull returns a PULL socket that listens at url and ends with the test.
func ListenPull(t testing.TB, url string, cfg spcore.PullConfig) *spcore.PullSocket {
	t.Helper()
	cfg.RecvTimeout = kit.Timeout
	pull, err := spcore.NewPullSocket(cfg)
	Check(t, err)
	t.Cleanup(func() { Abort(pull) })
	Check(t, pull.Listen(url))
	return pull
}

// DialSurveyor returns a SURVEYOR socket that has a peer at url and ends with the test.
func DialSurveyor(t *testing.T, url string) *spcore.SurveyorSocket {
	s, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{SurveyTime: kit.Timeout})
	Check(t, err)
	t.Cleanup(func() { Abort(s) })
	Check(t, s.Dial(url))
	Check(t, s.WaitPeers(kit.Context(t), 1))
	return s
}

// Recv returns the next message, which must come.
func Recv(t testing.TB, pull *spcore.PullSocket) string {
	t.Helper()
	data, err := pull.Recv()
	Check(t, err)
	return string(data)
}

// SendNumbers sends each number from the first up to, but not including, the last.
func SendNumbers(t testing.TB, push *spcore.PushSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		Check(t, push.SendTimeout([]byte(strconv.Itoa(i)), kit.Timeout))
	}
}

// SendUntilBlocked sends numbers, each followed by padding, and returns how many.
func SendUntilBlocked(t testing.TB, push *spcore.PushSocket, padding []byte, blocked time.Duration) int {
	t.Helper()
	Check(t, push.WaitPeers(kit.Context(t), 1))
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

// Next returns the next publication that a subscriber receives, which must come.
func Next(t *testing.T, sub *spcore.SubSocket) string {
	t.Helper()
	data, err := sub.RecvContext(kit.Context(t))
	Check(t, err)
	return string(data)
}

// DialRep runs a REP worker that dials url and ends with the test. It sends what work returns, unless that is not ok.
func DialRep(t *testing.T, url string, work func(job []byte) (reply []byte, ok bool)) *spcore.RepSocket {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	rep, err := spcore.NewRepSocket(spcore.RepConfig{})
	Check(t, err)
	t.Cleanup(func() { Abort(rep) })
	Check(t, rep.Dial(url))
	running.Go(func() {
		for job, err := rep.Recv(); err == nil; job, err = rep.Recv() {
			if reply, ok := work(job); ok {
				_ = rep.Send(reply)
			}
		}
	})
	return rep
}
