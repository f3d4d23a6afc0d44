package spcore_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func TestPushSendSingleWorker(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{})
	pull := workers(t, push, 1, spcore.PullConfig{})[0]
	data := []byte("task")
	is.NoErr(push.Send(data))
	copy(data, "XXXX") // the caller may reuse it
	is.Equal(recv(t, pull), "task")
}

func TestPushRoundRobin(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{})
	pulls := workers(t, push, 3, spcore.PullConfig{})
	sendNumbers(t, push, 0, 3000)
	for i := range 3000 {
		is.Equal(recv(t, pulls[i%3]), string(number(i)))
	}
}

func TestPushNoWorkers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		push := newPush(t, spcore.PushConfig{})
		is.Equal(push.TrySend(nil), spcore.ErrNoPeers)
		sent := make(chan error, 1)
		go func() { sent <- push.Send([]byte("late")) }()
		synctest.Wait()
		is.Equal(len(sent), 0)

		pull := newPull(t, spcore.PullConfig{})
		connect(t, pull, push, inprocAddress())
		is.NoErr(<-sent)
		is.Equal(recv(t, pull), "late")
	})
}

func TestPushTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		push := newPush(t, spcore.PushConfig{SendTimeout: time.Minute})
		start := time.Now()
		is.Equal(push.SendTimeout(nil, time.Second), spcore.ErrTimeout)
		is.Equal(time.Since(start), time.Second)
		is.Equal(push.Send(nil), spcore.ErrTimeout)
		is.Equal(time.Since(start), time.Second+time.Minute)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		is.Equal(push.SendContext(ctx, nil), context.DeadlineExceeded)
	})
}

func TestPushSendQueue(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{SendQueueSize: 8192})
	sendNumbers(t, push, 0, 8192)
	is.Equal(push.TrySend(nil), spcore.ErrNoPeers)
	expectNumbers(t, workers(t, push, 1, spcore.PullConfig{})[0], 0, 8192)
}

func TestPushSendQueueIsBoundedInBytes(t *testing.T) {
	push := newPush(t, spcore.PushConfig{SendQueueSize: 8192, Options: spcore.Options{MaxQueueBytes: 10_000}})
	is.New(t).Equal(fill(t, push, 1000), 10)
}

func TestTinyMessagesForAStalledCrowdAreBoundedInBytes(t *testing.T) {
	const crowd, limit = 50, 4 << 20
	for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acknowledged": spcore.AcksRequired} {
		t.Run(name, func(t *testing.T) {
			options := spcore.Options{SocketBufferSize: 4 << 10}
			pullConfig := spcore.PullConfig{Options: options, Acks: acks, RecvQueueSize: 1}
			options.MaxQueueBytes = limit
			push := newPush(t, spcore.PushConfig{Options: options, Acks: acks})
			for range crowd {
				pull := newPull(t, pullConfig)
				_, _ = pull.RecvTimeout(0) // until it has asked, a worker gets little
				connect(t, push, pull, ipcAddress(t))
			}
			before := liveBytes()
			fill(t, push, 4)
			if held := liveBytes() - before; held > 2*limit {
				t.Errorf("the socket holds %d KiB, and may hold %d", held>>10, limit>>10)
			}
		})
	}
}

func TestPushWorkerDisconnect(t *testing.T) {
	push := newPush(t, spcore.PushConfig{})
	pulls := workers(t, push, 2, spcore.PullConfig{})
	check(t, pulls[0].Close())
	kit.Eventually(t, "the link is gone", func() bool { return push.Peers() == 1 })
	sendNumbers(t, push, 0, 100)
	expectNumbers(t, pulls[1], 0, 100)
}

func TestUnwrittenMessagesGoToOtherPeers(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{SocketBufferSize: jamBuffer}})
	stuck := dialAs(t, listen(t, push, loopback), wire.Pull)
	is.NoErr(push.WaitPeers(kit.Context(t), 1))
	sent := jam(t, push)
	stuck.Close()
	kit.Eventually(t, "the link is gone", func() bool { return len(push.Stats().Peers) == 0 })
	written := int(push.Stats().Plain.Acked)
	is.True(written < len(sent))
	expectMessages(t, workers(t, push, 1, spcore.PullConfig{})[0], sent[written:])
}

func TestStalledPeerIsSetAside(t *testing.T) {
	for _, scheme := range []string{"tcp", "tls+tcp", "ws"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			is, log := is.New(t), kit.NewLog(t)
			options := spcore.Options{TLS: mutualTLS(t), Logger: log.Logger(), SocketBufferSize: jamBuffer}
			push := newPush(t, spcore.PushConfig{Options: options})
			stalled := newPull(t, spcore.PullConfig{Options: options, RecvQueueSize: 1})
			connect(t, push, stalled, scheme+"://127.0.0.1:0")
			sent := jam(t, push)

			helper := workers(t, push, 1, spcore.PullConfig{})[0]
			firstMoved := unpadded([]byte(recv(t, helper)))
			log.Await(t, "stopped reading")
			// Between them, the two get every message once.
			expectMessages(t, helper, sent[firstMoved+1:])
			expectMessages(t, stalled, sent[:firstMoved])
			is.NoErr(push.WaitPeers(kit.Context(t), 2)) // it comes back
			_, err := stalled.RecvTimeout(0)
			is.Equal(err, spcore.ErrTimeout)
		})
	}
}

func TestPushRecvError(t *testing.T) {
	_, err := newPush(t, spcore.PushConfig{}).Recv()
	is.New(t).Equal(err, spcore.ErrNotSupported)
}

func TestSocketClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		push, pull := newPush(t, spcore.PushConfig{}), newPull(t, spcore.PullConfig{})
		results := make(chan error)
		go func() { results <- push.Send(nil) }()
		go func() { results <- push.WaitPeers(t.Context(), 1) }()
		go func() { _, err := pull.Recv(); results <- err }()
		synctest.Wait()
		for range 2 {
			is.NoErr(push.Close())
			is.NoErr(pull.Close())
		}
		for range 3 {
			is.Equal(<-results, spcore.ErrClosed)
		}
		is.Equal(push.Dial(inprocAddress()), spcore.ErrClosed)
		is.Equal(pull.Listen(inprocAddress()), spcore.ErrClosed)
	})
}

func TestCloseSaysWhatIsUndelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		var outcomes []error
		push := newPush(t, spcore.PushConfig{SendQueueSize: 10, OnConfirm: func(_ uint64, err error) { outcomes = append(outcomes, err) }})
		is.NoErr(push.Dial(inprocAddress()))
		sendNumbers(t, push, 9, 11)
		start := time.Now()
		undelivered, ok := errors.AsType[*spcore.UndeliveredError](push.Close())
		is.True(ok)
		is.Equal(*undelivered, spcore.UndeliveredError{Messages: 2, Bytes: 3})
		is.Equal(time.Since(start), 10*time.Second)
		is.Equal(outcomes, []error{spcore.ErrClosed, spcore.ErrClosed})
	})
}

func TestLazyDial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		push, pull := newPush(t, spcore.PushConfig{Options: spcore.Options{LazyDial: true}}), newPull(t, spcore.PullConfig{})
		is.NoErr(push.Dial(listen(t, pull, inprocAddress())))
		synctest.Wait()
		is.Equal(pull.Peers(), 0)
		sendNumbers(t, push, 0, 1)
		expectNumbers(t, pull, 0, 1)
	})
}

func TestOversizeSendCostsNoOtherMessage(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{MaxMessageSize: 4}})
	pull := workers(t, push, 1, spcore.PullConfig{})[0]
	n, err := push.SendBatch(t.Context(), [][]byte{[]byte("1234"), []byte("12345")})
	is.Equal(n, 1)
	is.True(errors.Is(err, spcore.ErrTooLarge))
	is.Equal(recv(t, pull), "1234")
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, cfg := range map[string]spcore.PushConfig{
		"SendQueueSize is 8193": {SendQueueSize: 8193},
		"SendQueueSize is -1":   {SendQueueSize: -1},
		"Acks is 3":             {Acks: 3},
		"ReconnectMin is 1m0s":  {Options: spcore.Options{ReconnectMin: time.Minute, ReconnectMax: time.Second}},
		"BusyPoll is -1ns":      {Options: spcore.Options{BusyPoll: -1}},
		"CPUs names 0 twice":    {Options: spcore.Options{CPUs: []int{0, 0}}},
		"set both or neither":   {Options: spcore.Options{TLS: spcore.TLSConfig{CertFile: "cert.pem"}}},
	} {
		if _, err := spcore.NewPushSocket(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestPipelineMultipleWorkers(t *testing.T) {
	const senders, each = 4, 2000
	push := newPush(t, spcore.PushConfig{})
	pulls := workers(t, push, 5, spcore.PullConfig{})
	ctx, stop := context.WithCancel(kit.Context(t))
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	got := make(chan int, senders*each)
	for i := range 3 * len(pulls) {
		running.Go(func() {
			for {
				data, err := pulls[i%len(pulls)].RecvContext(ctx)
				if err != nil {
					return
				}
				got <- unpadded(data)
			}
		})
	}
	for sender := range senders {
		running.Go(func() {
			for i := range each {
				if err := push.SendContext(ctx, padded(sender*each+i, 4+i*i%40_000)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	seen := make(map[int]bool)
	for len(seen) < senders*each {
		select {
		case i := <-got:
			is.New(t).True(!seen[i])
			seen[i] = true
		case <-ctx.Done():
			t.Fatalf("%d messages arrived", len(seen))
		}
	}
}

func TestPipelineLoadBalance(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{})
	workers(t, push, 10, spcore.PullConfig{})
	sendNumbers(t, push, 0, 10_000)
	for _, peer := range push.Stats().Peers {
		is.Equal(peer.Sent, uint64(1000))
	}
}
