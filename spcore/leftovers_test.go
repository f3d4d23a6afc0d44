package spcore_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// restart kills the sender and starts another, which has the stored roster if withRoster is set.
func (tm *team) restart(withRoster bool) {
	synctest.Wait()
	var cfg spcore.PushConfig
	if tm.mu.Lock(); withRoster {
		cfg.Roster = tm.roster
	}
	tm.mu.Unlock()
	abort(tm.push)
	cfg.SendQueueSize = 10
	tm.start(cfg)
}

// dialsEvery has a worker take between half of d and d to come back.
func dialsEvery(d time.Duration) func(*spcore.PullConfig) {
	return func(c *spcore.PullConfig) { c.ReconnectMin = d }
}

func counting(overtaken *atomic.Int32) func(*spcore.PullConfig) {
	return func(c *spcore.PullConfig) { c.OnOvertaken = func() { overtaken.Add(1) } }
}

func TestALostWorkersJobGoesToAnotherAtOnceAndItsKeyWaits(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		tm.take(one, "a1")
		abort(one)
		ackAll(tm.take(two, "a1"))
		tm.send("a2")
		tm.take(two, "")
		pass(16 * time.Second)
		tm.take(two, "a2")
	})
}

func TestARestartedSenderHoldsOnlyTheKeysThatWorkersStillHave(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1", "b2")
		sequence := tm.take(one, "a1")[0].Sequence()
		tm.take(two, "b2")
		tm.restart(false)
		tm.send("a1", "b2", "ab3", "a4")
		pass(100 * time.Millisecond)
		tm.True(tm.take(one, "a1")[0].Sequence() > sequence)
		tm.take(two, "b2")
		pass(time.Minute)
		tm.Equal(tm.push.Stats().Waiting, 2)
		tm.Equal(tm.log.Count("undo"), 0)
	})
}

func TestARestartWithAllWorkersThereHoldsKeysOnlyForAMoment(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		tm.hire("one")
		tm.hire("two")
		abort(tm.push)
		pass(3 * time.Second)
		tm.start(spcore.PushConfig{SendQueueSize: 10})
		tm.send("a1")
		pass(400 * time.Millisecond)
		tm.Equal(tm.push.Stats().Acknowledged.Sent, uint64(1))
	})
}

func TestARestartedSenderWaitsForAWorkerThatIsSlowToComeBack(t *testing.T) {
	for name, withRoster := range map[string]bool{"by its stored roster": true, "by another worker's": false} {
		t.Run(name, func(t *testing.T) {
			withTeam(t, spcore.PushConfig{}, func(tm *team) {
				slow := tm.hire("slow", dialsEvery(10*time.Second))
				two := tm.hire("two")
				tm.send("a1")
				tm.take(slow, "a1")
				if withRoster {
					abort(two)
				}
				tm.restart(withRoster)
				if tm.send("a2"); withRoster {
					two = tm.hire("two")
				} else {
					pass(3 * time.Second)
				}
				tm.True(strings.Contains(tm.push.Stats().Blocked, "worker slow"))
				pass(8 * time.Second)
				tm.take(two, "")
				tm.take(slow, "a2")
			})
		})
	}
}

func TestAWorkerThatMissesTheGraceAfterARestartIsLoggedAtBothEnds(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var overtaken atomic.Int32
		late := tm.hire("late", dialsEvery(time.Minute), counting(&overtaken))
		two := tm.hire("two")
		tm.send("a1")
		tm.take(late, "a1")
		tm.restart(false)
		tm.send("a2")
		pass(14 * time.Second)
		tm.Equal(overtaken.Load(), int32(1)) // its lease runs out first
		tm.take(two, "")
		pass(2 * time.Second)
		tm.take(two, "a2")
		tm.Equal(tm.log.Count("routing.grace", "worker=late"), 1)
	})
}

func TestAWorkerThatNobodyKnewToWaitForIsToldSo(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var overtaken atomic.Int32
		slow := tm.hire("slow", dialsEvery(10*time.Second), counting(&overtaken))
		tm.send("a1")
		tm.take(slow, "a1")
		tm.restart(false)
		tm.send("a2")
		tm.take(tm.hire("new"), "a2")
		pass(8 * time.Second)
		tm.Equal(overtaken.Load(), int32(1))
		tm.Equal(tm.log.Count("not waited for", "worker=slow"), 1)
	})
}

func TestLeftoversWithUnknownKeysHoldOthersForTheGraceAtMost(t *testing.T) {
	withTeam(t, spcore.PushConfig{SendQueueSize: 10}, func(tm *team) {
		two := tm.hire("two")
		resumed := newPull(tm.t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: "resumed"}})
		resumed.Resume()
		resumed.SetWindow(1, 1<<20)
		tm.NoErr(resumed.Dial(tm.address))
		synctest.Wait()
		tm.send("a1", "b2")
		pass(14 * time.Second)
		tm.take(resumed, "a1")
		tm.take(two, "")
		tm.True(strings.Contains(tm.push.Stats().Blocked, "worker resumed"))
		pass(2 * time.Second)
		tm.take(two, "b2")
		tm.Equal(tm.log.Count("routing.grace", "worker=resumed"), 1)
	})
}

func TestAWorkerThatIsBackWithAJournalAfterTheGraceHoldsUpNobody(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		tm.take(one, "a1")[0].Receipt().Keep()
		synctest.Wait()
		abort(one)
		pass(16 * time.Second)
		tm.send("a2")
		tm.take(two, "a2")
		one = newPull(tm.t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: "one"}})
		one.Resume()
		tm.NoErr(one.Dial(tm.address))
		synctest.Wait()
		tm.send("b3", "c4")
		tm.take(two, "b3")
		tm.Equal(tm.log.Count("is back after", "worker=one"), 1)
	})
}

func TestALongJobOfOneSenderHoldsUpNoKeyOfAnother(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one := newPull(tm.t, spcore.PullConfig{Acks: spcore.AcksRequired})
		gone := newPush(tm.t, ackedPush)
		connect(tm.t, gone, one, inprocAddress())
		long := spcore.Message{Data: []byte("long")}
		for key := range byte(100) { // so many that it claims every key
			long.SetClaims(append(long.Claims(), spcore.Claim{Key: []byte{0, key}})...)
		}
		tm.NoErr(gone.SendMessage(tm.t.Context(), &long))
		pass(3 * time.Second)
		tm.take(one, "long")
		abort(gone)
		tm.NoErr(one.Dial(tm.address))
		synctest.Wait()
		two := tm.hire("two")
		tm.send("a1", "b2")
		tm.take(one, "a1")
		tm.take(two, "b2")
	})
}

func TestASecondWorkerUnderTheNameOfOneThatStillRunsDoesNotTakeItsKeys(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux shows who else is running")
	}
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		first := tm.hire("same")
		tm.send("a1", "a2")
		tm.take(first, "a1 a2")
		tm.True(first.Remove(endedContext(), tm.address) != nil)
		second := tm.hire("same")
		tm.take(second, "")
		pass(13 * time.Second)
		tm.take(second, "a1 a2")
	})
}

func TestAWorkerThatOnlyKeepsGetsNoMoreThanCanBeFollowed(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxInFlight: 2}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		for _, pair := range [][]string{{"a1", "b2"}, {"c3", "d4"}} {
			tm.send(pair...)
			tm.take(one, pair[0])[0].Receipt().Keep()
			ackAll(tm.take(two, pair[1]))
		}
		for _, next := range []string{"e5", "f6"} {
			tm.send(next)
			ackAll(tm.take(two, next))
		}
		for _, next := range []string{"g7", "h8"} {
			tm.send(next)
			tm.take(two, next)[0].Receipt().Keep()
		}
		synctest.Wait()
		tm.True(strings.Contains(tm.push.Stats().Blocked, "stored and not finished"))
	})
}

func endedContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func TestASharedClaimWaitsForAnExpectedWorkerToo(t *testing.T) {
	withTeam(t, spcore.PushConfig{Routing: spcore.RouteOrdered}, func(tm *team) {
		slow := tm.hire("slow", dialsEvery(time.Second))
		two := tm.hire("two")
		tm.send("a1")
		tm.take(slow, "a1")
		tm.mu.Lock()
		roster := tm.roster
		tm.mu.Unlock()
		abort(tm.push)
		tm.start(spcore.PushConfig{Routing: spcore.RouteOrdered, Roster: roster, SendQueueSize: 10})
		tm.NoErr(tm.push.SendMessage(tm.t.Context(), &spcore.Message{Key: []byte("a"), Data: []byte("a2")}))
		pass(300 * time.Millisecond)
		tm.take(two, "")
	})
}

func TestAFailedWorkerHoldsItsKeysWhateverItReportsOfEarlierLinks(t *testing.T) {
	withTeam(t, spcore.PushConfig{SendQueueSize: 10}, func(tm *team) {
		one := tm.hire("one")
		tm.send("x1")
		old := tm.take(one, "x1")
		tm.restart(true)
		pass(time.Second)
		tm.send("a2", "a3")
		held := tm.take(one, "a2 a3")
		two := tm.hire("two")
		held[0].Receipt().Fail("stop")
		tm.take(two, "")
		ackAll(old)
		tm.take(two, "")
	})
}

func TestASenderThatIsBackRenewsTheLeaseWhateverTheTimeouts(t *testing.T) {
	for _, c := range []struct{ grace, timeout time.Duration }{{0, 0}, {2 * time.Second, 0}, {3 * time.Second, 0}, {5 * time.Second, 0}, {0, time.Minute}, {0, 2 * time.Minute}} {
		t.Run(fmt.Sprint(c.grace, "_", c.timeout), func(t *testing.T) {
			cfg := spcore.PushConfig{Grace: c.grace, Options: spcore.Options{PeerTimeout: c.timeout}}
			withTeam(t, cfg, func(tm *team) {
				var n atomic.Int32
				one := tm.hire("one", counting(&n), func(p *spcore.PullConfig) { p.PeerTimeout = c.timeout })
				tm.send("a1")
				tm.take(one, "a1")
				abort(tm.push)
				tm.start(cfg)
				pass(500 * time.Millisecond)
				pass(time.Minute)
				tm.Equal(n.Load(), int32(0))
			})
		})
	}
}

func TestAWorkerThatOnceHadTwoLinksIsNotTakenForALapsedOne(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var n atomic.Int32
		second := listen(t, tm.push, inprocAddress())
		one := tm.hire("one", counting(&n))
		tm.send("a1")
		held := tm.take(one, "a1")
		tm.NoErr(one.Dial(second)) // the new link is up before the sender loses the old
		synctest.Wait()
		_ = one.Remove(endedContext(), tm.address)
		ackAll(held)
		pass(20 * time.Second)
		ackAll(tm.take(one, "a1"))
		pass(time.Hour)
		tm.send("b2")
		tm.take(one, "b2")
		_ = one.Remove(endedContext(), second) // a blip
		synctest.Wait()
		tm.NoErr(one.Dial(second))
		pass(100 * time.Millisecond)
		tm.Equal(n.Load(), int32(0))
	})
}

func TestTheRosterOfAWorkerThatLeftLongAgoDoesNotEndTheStart(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		old := tm.hire("old")
		tm.NoErr(old.Remove(tm.t.Context(), tm.address))
		pass(time.Hour)
		busy := tm.hire("busy", func(c *spcore.PullConfig) { c.ReconnectMin = 500 * time.Millisecond })
		tm.send("a1")
		tm.take(busy, "a1")
		abort(tm.push)
		tm.start(spcore.PushConfig{SendQueueSize: 10})
		tm.send("a2")
		tm.NoErr(old.Dial(tm.address))
		pass(100 * time.Millisecond)
		tm.take(old, "")
	})
}

func TestALinkThatIsTooFullToReadKeepsItsLease(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var n atomic.Int32
		one := tm.hire("one", counting(&n), func(c *spcore.PullConfig) { c.RecvQueueSize = 1 })
		tm.send("a1")
		tm.take(one, "a1")
		for range 500 {
			tm.send("b2")
			synctest.Wait()
		}
		pass(2 * time.Minute)
		tm.Equal(n.Load(), int32(0))
	})
}

func expectNoAlarmFromASecondSender(t *testing.T, name string, abortFirst bool) {
	synctest.Test(t, func(t *testing.T) {
		var n atomic.Int32
		cfg := spcore.PushConfig{Acks: spcore.AcksAuto, Options: spcore.Options{Name: name}}
		a, b := newPush(t, cfg), newPush(t, cfg)
		addrA, addrB := listen(t, a, inprocAddress()), listen(t, b, inprocAddress())
		w := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, OnOvertaken: func() { n.Add(1) }})
		other := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired})
		check(t, w.Dial(addrA))
		check(t, other.Dial(addrB))
		pass(3 * time.Second)
		check(t, a.SendMessage(t.Context(), &spcore.Message{Key: []byte("x"), Data: []byte("x")}))
		check(t, b.SendMessage(t.Context(), &spcore.Message{Key: []byte("y"), Data: []byte("y")}))
		m, _ := w.RecvMessage(t.Context())
		o, _ := other.RecvMessage(t.Context())
		o.Receipt().Ack()
		if abortFirst {
			abort(a)
		}
		synctest.Wait()
		check(t, w.Dial(addrB))
		pass(100 * time.Millisecond)
		if n.Load() != 0 {
			t.Error("overtaken after 100 ms")
		}
		m.Receipt().Ack()
	})
}

func TestAnotherSendersWorkIsNotOvertaken(t *testing.T) {
	expectNoAlarmFromASecondSender(t, "", true)
	expectNoAlarmFromASecondSender(t, "same", false)
}

func TestASenderThatRestartsUnderANewNameStillWaitsForItsWorkers(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		slow, two := tm.hire("slow", dialsEvery(10*time.Second)), tm.hire("two")
		tm.send("a1")
		tm.take(slow, "a1")
		abort(tm.push)
		tm.start(spcore.PushConfig{SendQueueSize: 10, Options: spcore.Options{Name: "renamed"}})
		tm.send("a2")
		pass(11 * time.Second)
		tm.take(two, "")
		tm.take(slow, "a2")
	})
}

func TestAfterACleanStopNoWorkerIsWaitedFor(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.NoErr(tm.push.Close())
		tm.NoErr(two.Close())
		tm.start(spcore.PushConfig{SendQueueSize: 10})
		tm.send("a1")
		pass(100 * time.Millisecond)
		tm.take(one, "a1")
	})
}

func TestLeftoversThatWereFinishedUnawaitedAreLoggedAtBothEnds(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		slow := tm.hire("slow", dialsEvery(10*time.Second), func(c *spcore.PullConfig) { c.Logger = tm.log.Logger() })
		tm.send("a1")
		held := tm.take(slow, "a1")
		tm.restart(false)
		tm.send("a2")
		tm.take(tm.hire("new"), "a2")
		ackAll(held)
		pass(8 * time.Second)
		tm.Equal(tm.log.Count("not waited for", "worker=slow"), 1)
		tm.Equal(tm.log.Count("stopped waiting for them"), 1)
	})
}

func TestAWorkerIsOvertakenThoughTheLinkOfTheLastRunIsStillOpen(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var overtaken atomic.Int32
		slow, lastRun := tm.hire("slow", counting(&overtaken), func(c *spcore.PullConfig) { c.Logger = tm.log.Logger() }), tm.push
		tm.send("a1")
		tm.take(slow, "a1")
		tm.address = inprocAddress()
		tm.start(spcore.PushConfig{SendQueueSize: 10})
		tm.send("a2")
		ackAll(tm.take(tm.hire("new"), "a2"))
		tm.NoErr(slow.Dial(tm.address))
		pass(time.Second)
		tm.Equal(tm.log.Count("has not waited for"), 1)
		abort(lastRun)
		pass(time.Minute)
		tm.Equal(overtaken.Load(), int32(1))
	})
}

func TestTheRosterOfAnotherSenderHoldsUpNoneThatHasStarted(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		shared := tm.hire("shared")
		tm.hire("stranger")
		abort(tm.push)
		tm.address = inprocAddress()
		tm.start(spcore.PushConfig{SendQueueSize: 10, Options: spcore.Options{Name: "unrelated"}})
		own := tm.hire("own")
		tm.NoErr(shared.Dial(tm.address))
		pass(time.Second)
		tm.send("a1")
		tm.take(own, "a1")
	})
}

func TestASecondSenderOfOneNameDoesNotRenewTheFirstOnesLease(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		var overtaken atomic.Int32
		one := tm.hire("one", counting(&overtaken))
		tm.send("a1")
		tm.take(one, "a1")
		second := newPush(tm.t, spcore.PushConfig{Acks: spcore.AcksAuto, Options: spcore.Options{Name: "sender"}})
		tm.NoErr(one.Dial(listen(tm.t, second, inprocAddress())))
		pass(5 * time.Second)
		abort(tm.push)
		pass(time.Minute)
		tm.Equal(overtaken.Load(), int32(1))
	})
}
