package spcore_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestChildrenFollowTheirParentAndItsRemovalWaitsForThemAll(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("p1", "aP2")
		ackAll(tm.take(one, "p1 aP2"))
		tm.send("bP3", "cP4", "p5", "dP6", "e7")
		second := tm.take(two, "bP3 e7")
		tm.take(one, "cP4")
		ackAll(second)
		tm.take(one, "p5 dP6")
	})
}

func TestAMessageWithTooManyClaimsConflictsWithEveryKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1", "b2")
		wide := spcore.Message{Data: []byte("wide")}
		for i := range 65 {
			wide.SetClaims(append(wide.Claims(), spcore.Claim{Key: number(i)})...)
		}
		tm.NoErr(tm.push.SendMessage(tm.t.Context(), &wide))
		tm.send("c3")
		tm.NoErr(tm.push.Send([]byte("keyless")))
		tm.take(one, "a1 keyless")
		ackAll(tm.take(two, "b2"))
		tm.take(one, "wide c3")
	})
}

func TestANackRepeatsAllThatFollowedThroughAnyKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "ab2", "b3", "c4")
		messages := tm.take(one, "a1 ab2 b3 c4")
		messages[0].Receipt().Nack("no")
		ackAll(messages)
		tm.take(one, "a1 ab2 b3")
	})
}

func TestAMessageThatIsKeptAfterANackOfItsKeyHoldsThatKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{MaxDeliveries: 3}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1", "a2")
		messages := tm.take(one, "a1 a2")
		messages[0].Receipt().Nack("no")
		messages[1].Receipt().Keep()
		tm.take(two, "")
		tm.take(one, "a1 a2")
	})
}

func TestAnAckAfterAFailIsNoViolation(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one := tm.hire("one")
		tm.send("a1", "b2", "c3")
		messages := tm.take(one, "a1 b2 c3")
		messages[0].Receipt().Fail("no")
		for _, i := range []int{1, 0} {
			ackAll(messages[i:][:1])
		}
		tm.Equal(tm.log.Count("violation"), 0)
		tm.Equal(len(tm.push.Stats().Peers), 1)
	})
}

func TestAReceivedMessageIsRoutedByItsClaimsOrByANewKey(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		first, relay := newPush(tm.t, ackedPush), newPull(tm.t, spcore.PullConfig{Acks: spcore.AcksRequired})
		connect(tm.t, first, relay, inprocAddress())
		pass(3 * time.Second)
		both := spcore.Message{Data: []byte("x"), Key: []byte("x")}
		both.SetClaims(spcore.Claim{Key: []byte("y")})
		for _, m := range []spcore.Message{
			both,
			{Data: []byte("y"), Key: []byte("y")},
			{Data: []byte("new key!")},
			{Data: []byte("new key!"), Key: []byte("x")},
		} {
			tm.NoErr(first.SendMessage(tm.t.Context(), &m))
		}
		for _, m := range tm.take(relay, "x y new key! new key!") {
			if len(m.Data) == 8 { // as long as the hash that it replaces
				m.Key = m.Data
			}
			tm.NoErr(tm.push.SendMessage(tm.t.Context(), m))
		}
		tm.take(one, "x y")
		tm.take(two, "new key! new key!")
	})
}

func TestAWorkerThatIsAloneAgainGetsEverythingInOrder(t *testing.T) {
	withTeam(t, spcore.PushConfig{SendQueueSize: 10}, func(tm *team) {
		tm.NoErr(tm.hire("passing").Close())
		one, two := tm.hire("one"), tm.hire("two")
		tm.NoErr(two.Close())
		tm.send("a1", "a2")
		tm.take(one, "a1 a2")
		abort(one)
		renamed := tm.hire("renamed")
		tm.send("b3")
		tm.take(renamed, "")
		pass(15 * time.Second)
		tm.take(renamed, "a1 a2 b3")
	})
}

func TestOneKeyThatHoldsMostMessagesBackIsReportedOnce(t *testing.T) {
	for keys, warnings := range map[int]int{1: 1, 20: 0} {
		withTeam(t, spcore.PushConfig{SendQueueSize: 100}, func(tm *team) {
			for _, name := range []string{"one", "two"} {
				tm.hire(name).SetWindow(2, 1<<20)
			}
			synctest.Wait()
			for i := range 100 {
				tm.send(fmt.Sprintf("%c%d", 'a'+i%keys, i))
			}
			pass(20 * time.Second)
			tm.Equal(tm.log.Count("one key", "routing: roundRobin"), warnings)
		})
	}
}

func TestAClaimThatWaitsDoesNotFollow(t *testing.T) {
	withTeam(t, spcore.PushConfig{}, func(tm *team) {
		one, two := tm.hire("one"), tm.hire("two")
		tm.send("a1")
		m := spcore.Message{Data: []byte("waits")}
		m.SetClaims(spcore.Claim{Key: []byte("a"), Waits: true})
		tm.NoErr(tm.push.SendMessage(tm.t.Context(), &m))
		first := tm.take(one, "a1")
		tm.take(two, "")
		ackAll(first)
		tm.take(two, "waits")
	})
}

func TestVerdicts(t *testing.T) {
	for verdict, next := range map[spcore.Verdict]string{spcore.VerdictNone: "", spcore.VerdictObsolete: "a2", spcore.VerdictPostpone: "a2"} {
		judge := func(spcore.Failure) spcore.Verdict { return verdict }
		withTeam(t, spcore.PushConfig{OutageTimeout: time.Hour, SendQueueSize: 10, Judge: judge}, func(tm *team) {
			one := tm.hire("one")
			tm.send("a1", "a2")
			synctest.Wait()
			one.SetWindow(1, 1<<20)
			for _, m := range tm.take(one, "a1 a2") {
				m.Receipt().Nack("the batch fails")
			}
			pass(time.Second)
			for _, m := range tm.take(one, "a1") { // no verdict counts for a batch
				m.Receipt().Nack("it fails alone")
			}
			pass(time.Second / 2)
			tm.take(one, next)
			tm.mu.Lock()
			defer tm.mu.Unlock()
			tm.Equal(errors.As(tm.outcomes[1], new(*spcore.RejectedError)), verdict == spcore.VerdictObsolete)
			tm.Equal(tm.log.Count("cannot be delivered"), 0)
		})
	}
}
