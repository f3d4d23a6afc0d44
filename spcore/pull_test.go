package spcore_test

import (
	"context"
	"io"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func TestPullRecv(t *testing.T) {
	is := is.New(t)
	pull := newPull(t, spcore.PullConfig{})
	conn := dialRaw(t, listen(t, pull, loopback))
	write(t, conn, wire.AppendHeader(nil, wire.Push), framed("first"), framed(""), framed("third"))
	first, err := pull.Recv()
	is.NoErr(err)
	empty, err := pull.Recv()
	is.NoErr(err)
	is.Equal(empty, []byte{})
	is.Equal(recv(t, pull), "third")
	is.Equal(string(first), "first")

	// A plain PULL writes its header and never anything else.
	is.NoErr(pull.Close())
	is.Equal(expectHangUp(t, conn), wire.AppendHeader(nil, wire.Pull))
}

func TestPullRecvTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		pull := newPull(t, spcore.PullConfig{RecvTimeout: time.Minute})
		start := time.Now()
		_, err := pull.RecvTimeout(time.Second)
		is.Equal(err, spcore.ErrTimeout)
		_, err = pull.Recv()
		is.Equal(err, spcore.ErrTimeout)
		is.Equal(time.Since(start), time.Second+time.Minute)
	})
}

// A receiver that has borrowed the poller waits in another place than the others.
func TestEveryEventReachesAPollingReceiver(t *testing.T) {
	for _, busyPoll := range []time.Duration{0, time.Millisecond} {
		is := is.New(t)
		pull := newPull(t, spcore.PullConfig{Options: spcore.Options{BusyPoll: busyPoll}})
		polled, pumped := newPush(t, spcore.PushConfig{}), newPush(t, spcore.PushConfig{})
		connect(t, polled, pull, loopback)
		connect(t, pumped, pull, inprocAddress())
		// during has the receiver take the poller, and runs event while it waits there.
		during := func(ctx context.Context, event func()) error {
			time.AfterFunc(5*time.Millisecond, func() { _ = polled.Send(nil) })
			recv(t, pull)
			time.AfterFunc(20*time.Millisecond, event)
			_, err := pull.RecvContext(ctx)
			return err
		}
		is.NoErr(during(kit.Context(t), func() { _ = pumped.Send(nil) }))
		_, err := pull.RecvTimeout(10 * time.Millisecond)
		is.Equal(err, spcore.ErrTimeout)
		ctx, cancel := context.WithCancel(t.Context())
		is.Equal(during(ctx, cancel), context.Canceled)
		is.Equal(during(kit.Context(t), func() { pull.Close() }), spcore.ErrClosed)
	}
}

func TestPullSendError(t *testing.T) {
	is.New(t).Equal(newPull(t, spcore.PullConfig{}).Send(nil), spcore.ErrNotSupported)
}

func TestPullTakesFromEachPusherInTurn(t *testing.T) {
	is := is.New(t)
	pull := newPull(t, spcore.PullConfig{RecvQueueSize: 1000})
	for i, count := range []int{500, 20, 20} {
		push := newPush(t, spcore.PushConfig{})
		connect(t, push, pull, loopback)
		for range count {
			is.NoErr(push.Send(number(i)))
		}
	}
	kit.Eventually(t, "all has arrived", func() bool { return pull.Stats().Plain.Received == 540 })
	counts := make(map[string]int)
	for range 60 {
		counts[recv(t, pull)]++
	}
	is.Equal(counts, map[string]int{"0": 20, "1": 20, "2": 20})
}

func TestPullQueueIsBoundedInBytes(t *testing.T) {
	const size, limit = 100_000, 1 << 20
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{})
	pull := workers(t, push, 1, spcore.PullConfig{RecvQueueSize: 1 << 20, Options: spcore.Options{MaxQueueBytes: limit}})[0]
	sent := fill(t, push, size)
	is.True(pull.Stats().Plain.Received*size < 2*limit)
	for i := range sent {
		is.Equal(unpadded([]byte(recv(t, pull))), i)
	}
}

func TestPinnedWorkerReadsAheadUnlessGivenAQueueSize(t *testing.T) {
	kit.LinuxOnly(t)
	const small, smallSize, largeSize, oneRead = 800, 100, 10_000, 300 << 10
	is := is.New(t)
	cpus, err := spcore.AllowedCPUs()
	is.NoErr(err)
	for queueSize, limit := range map[int]uint64{0: 2<<20 + oneRead, 1: oneRead} {
		push := newPush(t, spcore.PushConfig{})
		pull := workers(t, push, 1, spcore.PullConfig{RecvQueueSize: queueSize, Options: spcore.Options{CPUs: cpus[:1]}})[0]
		for i := range small {
			is.NoErr(push.Send(padded(i, smallSize)))
		}
		if queueSize == 0 {
			kit.Eventually(t, "all is read", func() bool { return pull.Stats().Plain.Received == small })
		}
		large := fill(t, push, largeSize)
		is.True(pull.Stats().Plain.Received <= small+limit/largeSize)
		for _, sent := range []int{small, large} {
			for i := range sent {
				is.Equal(unpadded([]byte(recv(t, pull))), i)
			}
		}
	}
}

func TestRecvBatchHeedsItsLimits(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{})
	pull := workers(t, push, 1, spcore.PullConfig{})[0]
	sendNumbers(t, push, 10, 20)
	kit.Eventually(t, "all has arrived", func() bool { return pull.Stats().Plain.Received == 10 })
	batch := make([]*spcore.Message, 4)
	for _, step := range []struct{ maxBytes, want int }{{0, 4}, {1, 1}, {5, 2}, {100, 3}} {
		n, err := pull.RecvBatch(t.Context(), batch, step.maxBytes)
		is.NoErr(err)
		is.Equal(n, step.want)
	}
	is.Equal(string(batch[2].Data), "19")
}

func TestDrainWithoutPeersEndsAtOnce(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{})
	listen(t, pull, loopback)
	pull.Drain()
	_, err := pull.RecvTimeout(kit.Timeout)
	is.New(t).Equal(err, io.EOF)
}

// Any byte from the receiver would draw a reset from a sender that has closed,
// and its kernel would discard what it had not yet transmitted.
func TestDrainAfterTheSenderHasGone(t *testing.T) {
	for _, scheme := range []string{"tcp", "tls+tcp", "ws", "wss"} {
		options := spcore.Options{TLS: mutualTLS(t)}
		push, pull := newPush(t, spcore.PushConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options})
		connect(t, push, pull, scheme+"://127.0.0.1:0")
		fill(t, push, 1000)
		abort(push)
		pull.Drain()
		var received uint64
		for _, err := pull.RecvTimeout(kit.Timeout); err == nil; _, err = pull.RecvTimeout(kit.Timeout) {
			received++
		}
		is.New(t).True(received >= push.Stats().Plain.Acked)
	}
}

func TestNothingArrivesAfterTheEndOfADrain(t *testing.T) {
	for range 1000 {
		push, pull := newPush(t, spcore.PushConfig{SendQueueSize: 1}), newPull(t, spcore.PullConfig{})
		sendNumbers(t, push, 0, 1)
		check(t, push.Dial(listen(t, pull, inprocAddress())))
		runtime.Gosched()
		pull.Drain()
		var received uint64
		for _, err := pull.Recv(); err == nil; _, err = pull.Recv() {
			received++
		}
		abort(push)
		is.New(t).Equal(push.Stats().Plain.Acked, received)
		abort(pull)
	}
}
