package spcore_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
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

func newPub(t testing.TB, cfg spcore.PubConfig) *spcore.PubSocket {
	t.Helper()
	return open(t, spcore.NewPubSocket, cfg)
}

func subscriber(t testing.TB, pub *spcore.PubSocket, address string, prefixes ...string) *spcore.SubSocket {
	t.Helper()
	sub := open(t, spcore.NewSubSocket, spcore.SubConfig{})
	sub.Subscribe(prefixes...)
	connect(t, sub, pub, address)
	return sub
}

func publish(t testing.TB, pub *spcore.PubSocket, messages ...string) {
	t.Helper()
	for _, m := range messages {
		check(t, pub.SendContext(kit.Context(t), []byte(m)))
	}
}

// outcomeLog records the calls of an OnConfirm.
type outcomeLog struct {
	mu   sync.Mutex
	tags []uint64
	errs []error
}

func (v *outcomeLog) add(tag uint64, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.tags, v.errs = append(v.tags, tag), append(v.errs, err)
}

func (v *outcomeLog) count() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.tags)
}

func (v *outcomeLog) await(t testing.TB, n int) ([]uint64, []error) {
	t.Helper()
	kit.Eventually(t, "all is settled", func() bool { return v.count() >= n })
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.tags), slices.Clone(v.errs)
}

func TestSubscriptionsMatchByPrefix(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func(least, most int) string {
		b := make([]byte, least+random.IntN(most-least+1))
		for i := range b {
			b[i] = "\x00a\xff"[random.IntN(3)]
		}
		return string(b)
	}
	pub := newPub(t, spcore.PubConfig{})
	sub := subscriber(t, pub, ipcAddress(t), "end")
	wanted := make(map[string]bool)
	for range 100 {
		added, removed := text(0, 3), text(0, 3)
		sub.Subscribe(added)
		sub.Unsubscribe(removed)
		wanted[added] = true
		delete(wanted, removed)

		var want []string
		for range 50 {
			m := text(0, 5)
			publish(t, pub, m)
			for prefix := range wanted {
				if strings.HasPrefix(m, prefix) {
					want = append(want, m)
					break
				}
			}
		}
		publish(t, pub, "end")
		for _, m := range append(want, "end") {
			expectReply(t, sub, m)
		}
	}
}

func TestSubContextsAreIndependent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		pub, sub := newPub(t, spcore.PubConfig{}), open(t, spcore.NewSubSocket, spcore.SubConfig{Options: spcore.Options{MaxQueueBytes: 4 << 10}})
		connect(t, sub, pub, inprocAddress())
		idle, busy := sub.NewContext(), sub.NewContext()
		idle.Subscribe("")
		busy.Subscribe("a")
		for range 100 {
			publish(t, pub, "b", "a")
			expectReply(t, busy, "a")
		}
		expectReply(t, idle, "b")
		is.True(sub.Stats().Plain.Refused > 150)
		is.NoErr(idle.Close())
		is.Equal(recvErr(idle), spcore.ErrClosed)

		waiting := make(chan error)
		go func() { waiting <- recvErr(busy) }()
		synctest.Wait()
		is.NoErr(sub.Close())
		is.Equal(<-waiting, spcore.ErrClosed)
	})
}

func TestPubNeverBlocksAndCountsWhatItDrops(t *testing.T) {
	is, log := is.New(t), kit.NewLog(t)
	pub := newPub(t, spcore.PubConfig{Options: spcore.Options{MaxQueueBytes: 1 << 20, SocketBufferSize: jamBuffer, Logger: log.Logger()}})
	publish(t, pub, "to nobody")
	sub := subscriber(t, pub, loopback, "")
	dialAs(t, pub.Addresses()[0], wire.Sub) // and never reads
	is.NoErr(pub.WaitPeers(kit.Context(t), 2))
	const n = 500
	for i := range n {
		m := string(padded(i, 20_000))
		publish(t, pub, m)
		expectReply(t, sub, m)
	}
	peers := pub.Stats().Peers
	is.Equal(peers[0].Refused, uint64(0))
	is.True(peers[1].Refused > n/2)
	is.Equal(peers[1].Sent+peers[1].Refused, uint64(n))
	is.True(log.Count("does not read fast enough") > 0)
}

func TestWaitingPubLosesNothingOnAnyTransport(t *testing.T) {
	var confirmed outcomeLog
	pub := newPub(t, spcore.PubConfig{Wait: true, OnConfirm: confirmed.add, Options: spcore.Options{SocketBufferSize: jamBuffer}})
	const n = 3000
	size := func(i int) int { return 4 + i%7*i%9000 }
	var readers sync.WaitGroup
	for _, address := range []string{loopback, ipcAddress(t), "ws://127.0.0.1:0", inprocAddress()} {
		sub := subscriber(t, pub, address, "")
		readers.Go(func() {
			for i := range n {
				if got, err := sub.RecvContext(kit.Context(t)); err != nil || unpadded(got) != i || len(got) != size(i) {
					t.Errorf("%s: message %d: %d bytes, %v", address, i, len(got), err)
					return
				}
			}
		})
	}
	for i := range n {
		check(t, pub.SendMessage(kit.Context(t), &spcore.Message{Data: padded(i, size(i)), Tag: uint64(i)}))
	}
	check(t, pub.Flush(kit.Context(t)))
	readers.Wait()
	tags, errs := confirmed.await(t, n)
	is.New(t).True(len(tags) == n && slices.IsSorted(tags) && errors.Join(errs...) == nil)
}

// overflow is a message that the kernel does not take whole for a peer that does not read.
var overflow = strings.Repeat("x", 4<<20)

// stalledPub returns a socket with Wait, and its one subscriber, which does not read.
func stalledPub(t *testing.T, cfg spcore.PubConfig) (*spcore.PubSocket, net.Conn) {
	cfg.Wait, cfg.SocketBufferSize = true, jamBuffer
	pub := newPub(t, cfg)
	conn := dialAs(t, listen(t, pub, loopback), wire.Sub)
	check(t, pub.WaitPeers(kit.Context(t), 1))
	return pub, conn
}

func TestWaitingPubWaitsForTheSlowest(t *testing.T) {
	is := is.New(t)
	var confirmed outcomeLog
	pub, slow := stalledPub(t, spcore.PubConfig{OnConfirm: confirmed.add})
	quick := subscriber(t, pub, loopback, "")
	publish(t, pub, overflow)
	expectReply(t, quick, overflow)
	soon, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	is.Equal(pub.SendContext(soon, nil), context.DeadlineExceeded)
	is.Equal(confirmed.count(), 0)

	expectBytes(t, slow, framed(overflow))
	is.NoErr(pub.Flush(kit.Context(t)))
	is.Equal(confirmed.count(), 1)
}

func TestWaitingPubBoundsTinyMessagesInBytes(t *testing.T) {
	const limit = 256 << 10
	pub, _ := stalledPub(t, spcore.PubConfig{Options: spcore.Options{MaxQueueBytes: limit}})
	before := liveBytes()
	fill(t, pub, 4)
	if held := liveBytes() - before; held > 4*limit {
		t.Errorf("the socket holds %d KiB, and may hold %d", held>>10, limit>>10)
	}
}

func TestSlowSubscriberIsDisconnected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log := is.New(t), kit.NewLog(t)
		pub := newPub(t, spcore.PubConfig{Wait: true, SlowTimeout: time.Minute, Options: spcore.Options{Logger: log.Logger()}})
		quick := subscriber(t, pub, inprocAddress(), "")
		slow := open(t, spcore.NewSubSocket, spcore.SubConfig{RecvQueueSize: 1})
		slow.Subscribe("")
		connect(t, slow, pub, inprocAddress())
		start := time.Now()
		for range 4 {
			is.NoErr(pub.Send([]byte(overflow)))
			expectReply(t, quick, overflow)
		}
		is.NoErr(pub.Flush(t.Context()))
		is.Equal(time.Since(start), time.Minute)
		is.Equal(log.Count("slow subscriber disconnected"), 1)
		is.Equal(pub.Stats().Plain.Refused, uint64(1))
	})
}

func TestWhatNobodyGotGoesToTheNextSubscriber(t *testing.T) {
	is := is.New(t)
	var confirmed outcomeLog
	pub, first := stalledPub(t, spcore.PubConfig{OnConfirm: confirmed.add})
	publish(t, pub, "written", overflow)
	expectBytes(t, first, framed("written"))
	first.Close()
	kit.Eventually(t, "the link has ended", func() bool { return len(pub.Stats().Peers) == 0 })
	is.Equal(confirmed.count(), 1)
	expectReply(t, subscriber(t, pub, loopback, ""), overflow)
	is.NoErr(pub.Flush(kit.Context(t)))
}

func TestPubGivesUpAMessageThatEndsEveryLink(t *testing.T) {
	var confirmed outcomeLog
	pub, conn := stalledPub(t, spcore.PubConfig{OnConfirm: confirmed.add})
	publish(t, pub, overflow)
	for range 5 {
		expectBytes(t, conn, framed(overflow)[:wire.LengthLen])
		conn.Close()
		kit.Eventually(t, "the link has ended", func() bool { return len(pub.Stats().Peers) == 0 })
		conn = dialAs(t, pub.Addresses()[0], wire.Sub)
	}
	_, errs := confirmed.await(t, 1)
	is.New(t).True(errors.Is(errs[0], spcore.ErrTooLarge))
	publish(t, pub, "next")
	expectBytes(t, conn, framed("next"))
}

func TestClosingPubConfirmsNothingThatASubscriberLacks(t *testing.T) {
	is := is.New(t)
	var confirmed outcomeLog
	pub, _ := stalledPub(t, spcore.PubConfig{OnConfirm: confirmed.add, Options: spcore.Options{DrainTimeout: 10 * time.Millisecond}})
	quick := subscriber(t, pub, loopback, "")
	publish(t, pub, overflow)
	expectReply(t, quick, overflow)
	undelivered, ok := errors.AsType[*spcore.UndeliveredError](pub.Close())
	is.True(ok && undelivered.Messages == 1)
	_, errs := confirmed.await(t, 1)
	is.Equal(errs, []error{spcore.ErrClosed})
}

func TestDrainingSubKeepsWhatWasWritten(t *testing.T) {
	pub := newPub(t, spcore.PubConfig{Wait: true})
	sub := subscriber(t, pub, loopback, "")
	for i := range 1000 {
		publish(t, pub, string(number(i)))
	}
	check(t, pub.Flush(kit.Context(t)))
	sub.Drain()
	for i := range 1000 {
		expectReply(t, sub, string(number(i)))
	}
	is.New(t).Equal(recvErr(sub), io.EOF)
}
