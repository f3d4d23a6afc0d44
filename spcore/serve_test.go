package spcore_test

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestRecvIntoKeepsAMessageThatDoesNotFit(t *testing.T) {
	is, push := is.New(t), newPush(t, ackedPush)
	pull := workers(t, push, 1, ackedPull)[0]
	is.NoErr(push.Send([]byte("hello")))
	buf := make([]byte, 5)
	n, err := pull.RecvInto(buf[:4])
	is.True(n == 5 && errors.Is(err, io.ErrShortBuffer))
	is.Equal(pull.Stats().Acknowledged.Acked, uint64(0))
	n, err = pull.RecvInto(buf)
	is.NoErr(err)
	is.Equal(string(buf[:n]), "hello")
	is.NoErr(push.Flush(kit.Context(t)))
}

// startServe runs Serve until the test ends, or until the result is asked for its error.
func startServe(ctx context.Context, t *testing.T, pull *spcore.PullSocket, handler func(*spcore.Message) error) (wait func() error) {
	ctx, stop := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() { ended <- pull.Serve(ctx, handler) }()
	wait = sync.OnceValue(func() error { return <-ended })
	t.Cleanup(func() { stop(); _ = wait() })
	return wait
}

// placements runs test on an unpinned socket, and on one with a worker on each CPU.
func placements(t *testing.T, test func(*testing.T, spcore.PullConfig)) {
	t.Run("unpinned", func(t *testing.T) { test(t, ackedPull) })
	if cpus, err := spcore.AllowedCPUs(); err == nil {
		t.Run("pinned", func(t *testing.T) {
			test(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{CPUs: cpus[:min(len(cpus), 2)]}})
		})
	}
}

func TestServeHandlesEveryLinkInOrderUntilDrained(t *testing.T) {
	placements(t, func(t *testing.T, cfg spcore.PullConfig) {
		pull := newPull(t, cfg)
		var pushes []*spcore.PushSocket
		for _, address := range []string{loopback, ipcAddress(t), inprocAddress()} {
			pushes = append(pushes, newPush(t, ackedPush))
			connect(t, pushes[len(pushes)-1], pull, address)
			sendNumbers(t, pushes[len(pushes)-1], 0, 100) // these wait from before Serve
		}
		var next [4]int // by link
		wait := startServe(t.Context(), t, pull, func(m *spcore.Message) error {
			if id := m.Peer().ID; string(m.Data) != string(number(next[id])) {
				t.Errorf("link %d: got %s, want %d", id, m.Data, next[id])
			} else {
				next[id]++
			}
			m.Release() // harmless
			return nil
		})
		for _, push := range pushes {
			sendNumbers(t, push, 100, 1000)
			check(t, push.Flush(kit.Context(t)))
		}
		pull.Drain()
		check(t, wait())
		is.New(t).Equal(next, [4]int{0, 1000, 1000, 1000})
	})
}

func TestServeNacksOnAnErrorAndLeavesTheRestToRecv(t *testing.T) {
	placements(t, func(t *testing.T, cfg spcore.PullConfig) {
		push := newPush(t, ackedPush)
		pull := workers(t, push, 1, cfg)[0]
		sendNumbers(t, push, 0, 2)
		ctx, stop := context.WithCancel(t.Context())
		wait := startServe(ctx, t, pull, func(*spcore.Message) error { stop(); return errors.New("not now") })
		is.New(t).Equal(wait(), context.Canceled)
		is.New(t).Equal(recv(t, pull)+recv(t, pull), "10")
	})
}

func TestABlockedHandlerStillSendsHeartbeatsAndEndsWithTheSocket(t *testing.T) {
	placements(t, func(t *testing.T, cfg spcore.PullConfig) {
		push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{PeerTimeout: time.Second}})
		pull := workers(t, push, 1, cfg)[0]
		release := make(chan struct{})
		wait := startServe(t.Context(), t, pull, func(m *spcore.Message) error {
			if string(m.Data) == "1" {
				<-release
			}
			return nil
		})
		sendNumbers(t, push, 0, 2)
		kit.Eventually(t, "the link has outlived its timeout", func() bool {
			peers := push.Stats().Peers
			return len(peers) == 1 && peers[0].ID == 1 && peers[0].Acked == 1 && peers[0].Oldest > 1500*time.Millisecond
		})
		close(release)
		abort(pull)
		err := wait()
		is.New(t).True(errors.Is(err, spcore.ErrClosed))
	})
}
