package spcore_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// team is a sender and its workers inside a synctest bubble, whose clock is fake.
type team struct {
	*is.I
	t       *testing.T
	log     *kit.Log
	push    *spcore.PushSocket
	address string

	mu       sync.Mutex
	outcomes map[uint64]error
	roster   []byte
}

func withTeam(t *testing.T, cfg spcore.PushConfig, test func(*team)) {
	synctest.Test(t, func(t *testing.T) {
		tm := &team{I: is.New(t), t: t, log: kit.NewLog(t), address: inprocAddress(), outcomes: map[uint64]error{}}
		tm.start(cfg)
		test(tm)
	})
}

func (tm *team) start(cfg spcore.PushConfig) {
	cfg.Acks, cfg.Logger, cfg.Name = spcore.AcksAuto, tm.log.Logger(), cmp.Or(cfg.Name, "sender")
	cfg.Describe = func(tag uint64) string { return fmt.Sprint("tag-", tag) }
	cfg.OnConfirm = func(tag uint64, err error) {
		tm.mu.Lock()
		defer tm.mu.Unlock()
		tm.outcomes[tag] = err
	}
	cfg.OnRoster = func(roster []byte) {
		tm.mu.Lock()
		defer tm.mu.Unlock()
		tm.roster = roster
	}
	tm.push = newPush(tm.t, cfg)
	listen(tm.t, tm.push, tm.address)
}

// pass lets d go by on the fake clock.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// hire connects a worker, and waits out the sender's first moments.
func (tm *team) hire(name string, change ...func(*spcore.PullConfig)) *spcore.PullSocket {
	cfg := spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: name}}
	for _, f := range change {
		f(&cfg)
	}
	pull := newPull(tm.t, cfg)
	tm.NoErr(pull.Dial(tm.address))
	pass(3 * time.Second)
	return pull
}

// send sends messages such as "a1", whose key is the letter and whose tag the number.
// "abC1" also claims b, and shares c.
func (tm *team) send(messages ...string) {
	for _, text := range messages {
		m := spcore.Message{Key: []byte(text[:1]), Data: []byte(text), Ordered: true}
		keys := strings.TrimRight(text, "0123456789")
		for _, key := range keys[1:] {
			m.SetClaims(append(m.Claims(), spcore.Claim{Key: []byte{byte(unicode.ToLower(key))}, Shared: unicode.IsUpper(key)})...)
		}
		_, _ = fmt.Sscan(text[len(keys):], &m.Tag)
		tm.NoErr(tm.push.SendMessage(tm.t.Context(), &m))
	}
}

// take receives, without confirming, all that has reached pull. It must be want.
func (tm *team) take(pull *spcore.PullSocket, want string) []*spcore.Message {
	tm.t.Helper()
	synctest.Wait()
	var messages []*spcore.Message
	var got []string
	for {
		ctx, cancel := context.WithTimeout(tm.t.Context(), time.Millisecond)
		m, err := pull.RecvMessage(ctx)
		if cancel(); err != nil {
			break
		}
		messages, got = append(messages, m), append(got, string(m.Data))
	}
	if strings.Join(got, " ") != want {
		tm.t.Fatalf("got %q, want %q", got, want)
	}
	return messages
}

func (tm *team) outcome(tag uint64) (settled bool, err error) {
	synctest.Wait()
	tm.mu.Lock()
	defer tm.mu.Unlock()
	err, settled = tm.outcomes[tag]
	return settled, err
}

func ackAll(messages []*spcore.Message) {
	for _, m := range messages {
		m.Receipt().Ack()
	}
	synctest.Wait()
}

func TestAKeyStaysWithItsWorkerOnlyWhileItIsUnfinished(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1", "a2", "b3", "a4", "b5")
		first := tm.take(one, "a1 a2 a4")
		tm.True(first[0].Sequence() < first[1].Sequence() && first[0].Ordered)
		tm.True(bytes.Equal(first[0].Key, first[2].Key) && first[0].Peer().Identity == "sender")
		ackAll(tm.take(two, "b3 b5"))
		tm.send("b6")
		tm.take(one, "b6")
	})
}

func TestALostWorkersKeysWait(t *testing.T) {
	for name, end := range map[string]func(*team){
		"for its restart": func(tm *team) { tm.hire("one") },
		"for the grace": func(tm *team) {
			pass(15 * time.Second)
			tm.Equal(tm.log.Count("routing.grace", "worker=one"), 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withTeam(t, spcore.PushConfig{}, func(tm *team) {
				one, two := tm.hire("one"), tm.hire("two")
				tm.send("a1", "a2")
				sequence := tm.take(one, "a1 a2")[0].Sequence()
				abort(one)
				pass(time.Second)
				tm.send("a3", "b4")
				tm.take(two, "b4")
				tm.True(strings.Contains(tm.push.Stats().Blocked, "worker one"))
				tm.Equal(tm.push.Stats().Waiting, 3)
				end(tm)
				tm.Equal(tm.take(two, "a1 a2 a3")[0].Sequence(), sequence)
			})
		})
	}
}

func TestAWorkerThatAbandonsItsWorkFreesItsKeysAtOnce(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		tm.take(one, "a1")
		one.Abandon()
		tm.NoErr(one.Close())
		tm.take(two, "a1")
	})
}

func TestAFailureIsLaidOnlyToTheSenderOfTheOldestMessage(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 1}, func(tm *team) {
		one := tm.hire("one")
		other := newPush(tm.t, ackedPush)
		connect(tm.t, other, one, inprocAddress())
		tm.NoErr(other.Send([]byte("bad")))
		bad := tm.take(one, "bad")
		tm.send("a1")
		tm.take(one, "a1")
		bad[0].Receipt().Fail("refused")
		tm.NoErr(one.Close())
		tm.take(tm.hire("one"), "a1")
	})
}

func TestABackloggedWorkerDropsWhatADeadLinkStillHolds(t *testing.T) {
	log := kit.NewLog(t)
	push := newPush(t, ackedPush)
	pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, RecvQueueSize: 1, Options: spcore.Options{PeerTimeout: time.Second, Logger: log.Logger()}})
	connect(t, push, pull, ipcAddress(t))
	for range 100 {
		check(t, push.SendMessage(kit.Context(t), &spcore.Message{Key: []byte("a"), Data: make([]byte, 1000)}))
	}
	recvUnconfirmed(t, pull, 1)
	abort(push)
	kit.Eventually(t, "the link has ended", func() bool { return len(pull.Stats().Peers) == 0 })
	_, err := pull.RecvTimeout(0)
	is.New(t).True(errors.Is(err, spcore.ErrTimeout))
}

func TestAKeptMessageHoldsItsKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		kept := tm.take(one, "a1")
		kept[0].Receipt().Keep()
		settled, _ := tm.outcome(1)
		tm.True(settled)
		tm.send("a2")
		ackAll(tm.take(one, "a2"))
		ackAll(kept)
		tm.send("a3")
		tm.take(two, "a3")
	})
}

func TestResumedWorkKeepsALostWorkersKeys(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		tm.take(one, "a1")[0].Receipt().Keep()
		synctest.Wait()
		abort(one)
		one = newPull(tm.t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: "one"}})
		replay := one.Resume()
		tm.NoErr(one.Dial(tm.address))
		pass(time.Minute)
		tm.send("a2")
		ackAll(tm.take(one, "a2"))
		replay.Ack()
		synctest.Wait()
		tm.send("a3")
		tm.take(two, "a3")
	})
}

func TestTwoLiveWorkersOfOneNameBothWork(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("same"), tm.hire("same")
		tm.send("a1", "b2")
		tm.take(one, "a1")
		tm.take(two, "b2")
		tm.Equal(tm.log.Count("same name", "worker=same"), 1)
	})
}

func TestAWorkerThatDiedWithoutClosingGetsEverythingInOrder(t *testing.T) {
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{PeerTimeout: time.Hour}})
	address := listen(t, push, loopback)
	// Its timeout makes the sender expect a heartbeat every 50 ms.
	hello := wire.Hello{MaxMessageSize: 100, PeerTimeout: 200 * time.Millisecond, Identity: wire.Identity{Instance: 1, Name: "w"}}
	write(t, dialAs(t, address, wire.AckedPull), wire.AppendHello(nil, hello), wire.AppendCredit(nil, wire.Credit{Messages: 1000, Bytes: 1 << 20}))
	sendNumbers(t, push, 0, 10)

	restarted := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: "w"}})
	check(t, restarted.Dial(address))
	kit.Eventually(t, "it is connected", func() bool { return restarted.Peers() == 1 })
	sendNumbers(t, push, 10, 100)
	expectNumbers(t, restarted, 0, 100)
}

func TestANackedMessageGoesAgainAheadOfItsKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "b2", "a3")
		for _, want := range []string{"a1 b2 a3", "a1 a3", "a1 a3"} {
			settled, _ := tm.outcome(3)
			tm.True(!settled)
			messages := tm.take(one, want)
			messages[0].Receipt().Nack("no\x1b")
			ackAll(messages)
		}
		_, err := tm.outcome(1)
		rejected, ok := errors.AsType[*spcore.RejectedError](err)
		tm.True(ok)
		tm.Equal(*rejected, spcore.RejectedError{Failures: 3, Workers: []string{"one"}, Reason: spcore.Printable("no\x1b")})
		settled, err := tm.outcome(3)
		tm.True(settled && err == nil)
		tm.Equal(tm.push.Stats().Acknowledged.Nacked, uint64(3))
	})
}

func TestNothingIsRejectedWhileEverythingIsNacked(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "b2", "c3", "d4", "e5")
		for start := time.Now(); time.Since(start) < 10*time.Minute; {
			recvUnconfirmedFor(tm.t, one, time.Minute).Receipt().Nack("down")
		}
		tm.Equal(tm.log.Count("fail whatever"), 1)
		for range 5 {
			recvUnconfirmedFor(tm.t, one, time.Minute).Receipt().Ack()
		}
		for tag := range uint64(5) {
			settled, err := tm.outcome(tag + 1)
			tm.True(settled && err == nil)
		}
	})
}

func TestTheMessageThatMakesWorkersFailIsFound(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3, SendQueueSize: 100}, func(tm *team) {
		for tag := range 80 {
			tm.send(fmt.Sprintf("%c%d", 'a'+tag%20, tag))
		}
		for restarts := 0; tm.push.Stats().Acknowledged.Acked < 79; restarts++ {
			tm.True(restarts < 6)
			pull := tm.hire("one")
			for tm.push.Stats().Acknowledged.Acked < 79 {
				batch := make([]*spcore.Message, 100)
				n, err := pull.RecvBatch(tm.t.Context(), batch, 0)
				tm.NoErr(err)
				if batch = batch[:n]; bytes.Contains(bytes.Join(dataOf(batch), nil), []byte("j29")) {
					batch[0].Receipt().Fail("the target refused a row") // and the acks of the good ones are lost
					break
				}
				ackAll(batch)
			}
			tm.NoErr(pull.Close())
		}
		for tag := range uint64(80) {
			settled, err := tm.outcome(tag)
			tm.True(settled && (err != nil) == (tag == 29))
		}
	})
}

func dataOf(messages []*spcore.Message) (data [][]byte) {
	for _, m := range messages {
		data = append(data, m.Data)
	}
	return data
}

func TestAMessageThatIsNeverAckedHoldsUpNoOther(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one := tm.hire("one")
		one.SetWindow(4, 1<<20)
		tm.send("a1")
		tm.take(one, "a1")
		for i := range 100 {
			sendNumbers(tm.t, tm.push, i, i+1)
			expectNumbers(tm.t, one, i, i+1)
			pass(time.Second)
		}
		tm.Equal(tm.log.Count("stuck", "worker=one", "record=tag-1"), 1)
	})
}

func TestAPeerThatNeverReceivesGetsLittle(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		tm.hire("idle")
		tm.take(tm.hire("busy"), "")
		sendNumbers(tm.t, tm.push, 0, 1000)
		tm.Equal(tm.push.Stats().Peers[0].InFlight, 128)
	})
}

func TestARemovedPlainPeerDoesNotHoldBackTheOnlyWorker(t *testing.T) {
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksAuto})
	address := listen(t, push, loopback)
	plain := dialAs(t, address, wire.Pull)
	check(t, push.WaitPeers(t.Context(), 1))
	ctx, cancel := context.WithCancel(t.Context())
	var removing sync.WaitGroup
	defer removing.Wait()
	defer cancel()
	removing.Go(func() { _ = push.Remove(ctx, address) })
	expectHangUp(t, plain) // the link stays until the peer has closed its half too

	workers(t, push, 1, spcore.PullConfig{Acks: spcore.AcksRequired})
	for i := range 1000 {
		check(t, push.SendContext(kit.Context(t), number(i)))
	}
}

func TestAWorkersFailureNamesItsOldestMessage(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 5}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "b2")
		first := tm.take(one, "a1 b2")
		first[0].Receipt().Nack("not now")
		pass(time.Second)
		tm.take(one, "a1")[0].Receipt().Fail("boom")
		synctest.Wait()
		tm.Equal(tm.log.Count("worker failed", "messages=2", "record=tag-1"), 1)
	})
}

func TestNoLinkOfSeveralTakesTheWholeWindow(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxInFlight: 8}, func(tm *team) {
		one, _ := tm.hire("one"), tm.hire("two")
		tm.send("a1", "a2", "a3", "a4", "a5", "a6", "a7")
		tm.take(one, "a1 a2 a3 a4 a5 a6")
	})
}

func TestWorkersThatStartSmallStillGetEvenShares(t *testing.T) {
	withTeam(t, spcore.PushConfig{SendQueueSize: 100}, func(tm *team) {
		workers := []*spcore.PullSocket{tm.hire("one"), tm.hire("two"), tm.hire("slow")}
		inFlight := func() (each []int) {
			synctest.Wait()
			for _, peer := range tm.push.Stats().Peers {
				each = append(each, peer.InFlight)
			}
			return each
		}
		for _, pull := range workers {
			pull.SetShare(2)
		}
		synctest.Wait()
		sendNumbers(tm.t, tm.push, 0, 100)
		for _, pull := range workers[:2] {
			pull.SetShare(0)
			tm.Equal(inFlight(), []int{2, 2, 2})
		}
		pass(time.Second)
		tm.Equal(inFlight(), []int{49, 49, 2})
	})
}

func TestAStuckWorkerIsReportedAndCleared(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "a2")
		held := tm.take(one, "a1 a2")
		pass(29 * time.Second)
		tm.Equal(tm.log.Count("stuck"), 0)
		pass(41 * time.Second)
		tm.Equal(tm.log.Count("is stuck", "worker=one", "age=30s", "record=tag-1"), 1)
		stats := tm.push.Stats()
		for _, age := range []time.Duration{stats.Oldest, stats.Peers[0].Oldest, one.Stats().Peers[0].Oldest} {
			tm.Equal(age.Round(2*time.Second), 70*time.Second)
		}
		tm.True(strings.Contains(stats.Blocked, "worker one"))
		ackAll(held)
		pass(time.Second)
		tm.Equal(tm.log.Count("no longer stuck"), 1)
		tm.Equal(tm.push.Stats().Blocked, "")
	})
}

func TestAckTimeoutDropsAWorkerUntilItHasFinished(t *testing.T) {
	withTeam(t, spcore.PushConfig{AckTimeout: 5 * time.Second}, func(tm *team) {
		overtaken := make(chan struct{}, 1)
		one := tm.hire("one", func(c *spcore.PullConfig) { c.OnOvertaken = func() { overtaken <- struct{}{} } })
		two := tm.hire("two")
		tm.send("a0", "a1")
		held := tm.take(one, "a0 a1")
		pass(21 * time.Second)
		tm.Equal(tm.log.Count("ackTimeout"), 1)
		tm.Equal(len(overtaken), 1)
		tm.send("b2", "c3")
		ackAll(tm.take(two, "a0 a1 b2 c3"))
		ackAll(held)
		tm.send("d4", "e5")
		tm.take(one, "e5")
	})
}

func TestAWorkerThatCannotReachItsSenderGivesUpAfterTheGrace(t *testing.T) {
	withTeam(t, spcore.PushConfig{Grace: 5 * time.Second}, func(tm *team) {
		overtaken := make(chan struct{}, 1)
		one := tm.hire("one", func(c *spcore.PullConfig) { c.OnOvertaken = func() { overtaken <- struct{}{} } })
		tm.send("a1")
		tm.take(one, "a1")
		abort(tm.push)
		pass(4 * time.Second)
		tm.Equal(len(overtaken), 0)
		pass(2 * time.Second)
		tm.Equal(len(overtaken), 1)
	})
}

func TestSpreadingWithoutOrderWarnsOnce(t *testing.T) {
	for remedy, tc := range map[string]struct {
		routing spcore.Routing
		acks    spcore.AckMode
	}{"set it to auto": {spcore.RouteRoundRobin, spcore.AcksRequired}, "set routing to key": {spcore.RouteOrdered, spcore.AcksOff}} {
		withTeam(t, spcore.PushConfig{Routing: tc.routing}, func(tm *team) {
			acks := func(c *spcore.PullConfig) { c.Acks = tc.acks }
			one := tm.hire("one", acks)
			tm.send("a1")
			tm.Equal(tm.log.Count("out of order"), 0)
			two := tm.hire("two", acks)
			tm.send("a2", "a3")
			tm.take(one, "a1 a2")
			tm.take(two, "a3")
			tm.Equal(tm.log.Count("out of order", remedy), 1)
		})
	}
}

func TestAPeerGetsADialectThatItReads(t *testing.T) {
	translate := func(header, data []byte) ([]byte, []byte, error) {
		if string(data) == "bad" {
			return nil, nil, errors.ErrUnsupported
		}
		return header, bytes.ToUpper(data), nil
	}
	withTeam(t, spcore.PushConfig{Translate: translate}, func(tm *team) {
		old, current := tm.hire("old"), tm.hire("current", func(c *spcore.PullConfig) { c.Dialect = 1 })
		for tag, data := range []string{"one", "two", "bad"} {
			tm.NoErr(tm.push.SendMessage(tm.t.Context(), &spcore.Message{Data: []byte(data), Dialect: 1, Tag: uint64(tag)}))
		}
		ackAll(tm.take(old, "ONE"))
		ackAll(tm.take(current, "two"))
		_, err := tm.outcome(2)
		tm.Equal(err, errors.ErrUnsupported)
		tm.NoErr(tm.push.Flush(tm.t.Context()))
	})
}

func TestSecondReleaseSpoilsNoOtherMessage(t *testing.T) {
	first := spcore.NewMessage(1)
	first.Release()
	for range 100_000 {
		other := spcore.NewMessage(1)
		first.Release()
		is.New(t).Equal(len(other.Data), 1)
		other.Release()
	}
}

func TestTheFirstAnswerStandsOnAPlainLink(t *testing.T) {
	is, log := is.New(t), new(kit.Log)
	push := newPush(t, spcore.PushConfig{})
	pull := workers(t, push, 1, spcore.PullConfig{Options: spcore.Options{Logger: log.Logger()}})[0]
	sendNumbers(t, push, 0, 2)
	messages := recvUnconfirmed(t, pull, 2)
	messages[1].Receipt().Ack()
	messages[1].Receipt().Nack("too late")
	is.Equal(log.Count("nacked message is lost"), 0)
	messages[0].Receipt().Nack("first")
	messages[0].Receipt().Nack("again")
	is.Equal(pull.Stats().Plain.Nacked, uint64(1))
	is.Equal(log.Count("nacked message is lost", "first"), 1)
}
