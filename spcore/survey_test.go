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

// newSurveyor's surveys last as long as the test, unless cfg says otherwise.
func newSurveyor(t testing.TB, cfg spcore.SurveyorConfig) *spcore.SurveyorSocket {
	t.Helper()
	if cfg.SurveyTime == 0 {
		cfg.SurveyTime = kit.Timeout
	}
	return open(t, spcore.NewSurveyorSocket, cfg)
}

func newRespondent(t testing.TB, cfg spcore.RespondentConfig) *spcore.RespondentSocket {
	t.Helper()
	return open(t, spcore.NewRespondentSocket, cfg)
}

// party is a survey socket or context.
type party interface {
	receiving
	Send(data []byte) error
}

type receiving interface {
	RecvContext(ctx context.Context) ([]byte, error)
}

func expectReply(t testing.TB, from receiving, want string) {
	t.Helper()
	if got, err := from.RecvContext(kit.Context(t)); err != nil || string(got) != want {
		t.Fatalf("got %.40q, %v; want %.40q", got, err, want)
	}
}

func answer(t testing.TB, respondent party, question, reply string) {
	t.Helper()
	expectReply(t, respondent, question)
	check(t, respondent.Send([]byte(reply)))
}

func surveyPair(t *testing.T) (*spcore.SurveyorSocket, *spcore.RespondentSocket) {
	surveyor, respondent := open(t, spcore.NewSurveyorSocket, spcore.SurveyorConfig{}), newRespondent(t, spcore.RespondentConfig{})
	connect(t, respondent, surveyor, inprocAddress())
	return surveyor, respondent
}

func recvErr(from receiving) error {
	_, err := from.RecvContext(context.Background())
	return err
}

func TestSurveyReachesEveryRespondent(t *testing.T) {
	surveyor := newSurveyor(t, spcore.SurveyorConfig{})
	respondents := make([]*spcore.RespondentSocket, 3)
	for i := range respondents {
		respondents[i] = newRespondent(t, spcore.RespondentConfig{})
		connect(t, surveyor, respondents[i], loopback)
	}
	check(t, surveyor.Send([]byte("who")))
	for i, respondent := range respondents {
		answer(t, respondent, "who", string(number(i)))
		expectReply(t, surveyor, string(number(i)))
	}
}

func TestSurveyStates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		surveyor, respondent := surveyPair(t)
		is.Equal(recvErr(surveyor), spcore.ErrState)
		is.Equal(respondent.Send(nil), spcore.ErrState)

		start := time.Now()
		is.NoErr(surveyor.Send([]byte("q")))
		is.Equal(recvErr(surveyor), spcore.ErrTimeout)
		is.Equal(time.Since(start), time.Second)
		answer(t, respondent, "q", "late")
		is.Equal(respondent.Send(nil), spcore.ErrState) // one reply only
		synctest.Wait()
		is.Equal(recvErr(surveyor), spcore.ErrState)
		is.Equal(surveyor.Stats().Plain.Refused, uint64(1))

		is.NoErr(surveyor.Close())
		is.Equal(surveyor.Send(nil), spcore.ErrClosed)
		is.Equal(recvErr(surveyor), spcore.ErrClosed)
	})
}

func TestNewSurveyCancelsTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		surveyor, respondent := surveyPair(t)
		is.NoErr(surveyor.Send([]byte("old")))
		waiting := make(chan error)
		go func() { waiting <- recvErr(surveyor) }()
		synctest.Wait()
		is.NoErr(surveyor.Send([]byte("new")))
		is.Equal(<-waiting, spcore.ErrCanceled)
		answer(t, respondent, "old", "stale")
		answer(t, respondent, "new", "fresh")
		expectReply(t, surveyor, "fresh")
	})
}

func TestContextsOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		surveyor, respondent := surveyPair(t)
		quick, slow := surveyor.NewContext(2*time.Second), surveyor.NewContext(5*time.Second)
		start := time.Now()
		is.NoErr(quick.Send([]byte("quick")))
		is.NoErr(slow.Send([]byte("slow")))
		is.True(quick.SurveyID() != slow.SurveyID())

		first, second := respondent.NewContext(), respondent.NewContext()
		expectReply(t, first, "quick")
		answer(t, second, "slow", "to slow")
		is.NoErr(first.Send([]byte("to quick")))
		expectReply(t, quick, "to quick")
		is.Equal(recvErr(quick), spcore.ErrTimeout)
		is.Equal(time.Since(start), 2*time.Second)
		expectReply(t, slow, "to slow")
		is.Equal(recvErr(slow), spcore.ErrTimeout)
		is.Equal(time.Since(start), 5*time.Second)

		is.NoErr(slow.Close())
		is.Equal(slow.Send(nil), spcore.ErrClosed)
	})
}

func TestBacktraceAndHopLimit(t *testing.T) {
	const hop, id = "\x00\x00\x00\x07", "\x80\x00\x00\x01"
	respondent := newRespondent(t, spcore.RespondentConfig{})
	conn := dialAs(t, listen(t, respondent, loopback), wire.Surveyor)
	eight := strings.Repeat(hop, 7) + id
	write(t, conn, framed(hop+eight+"nine hops"), framed(hop+"ab"), framed(""), framed(eight+"eight hops"))
	answer(t, respondent, "eight hops", "reply")
	expectBytes(t, conn, framed(eight+"reply"))
}

func TestRawSocketsHaveNoCookedCalls(t *testing.T) {
	is := is.New(t)
	surveyor, respondent := newSurveyor(t, spcore.SurveyorConfig{Raw: true}), newRespondent(t, spcore.RespondentConfig{Raw: true})
	for _, p := range []party{surveyor, respondent} {
		is.Equal(p.Send(nil), spcore.ErrNotSupported)
		is.Equal(recvErr(p), spcore.ErrNotSupported)
	}
	is.True(surveyor.SendMessage(&spcore.Message{}) != nil)   // no survey ID
	is.True(respondent.SendMessage(&spcore.Message{}) != nil) // no route
}

// runDevice runs forward until the test ends.
func runDevice(t *testing.T, forward func(context.Context) error) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		if err := forward(t.Context()); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
}

func TestSurveyThroughDevices(t *testing.T) {
	surveyor := newSurveyor(t, spcore.SurveyorConfig{})
	upstream := surveyor
	for range 2 {
		front, back := newRespondent(t, spcore.RespondentConfig{Raw: true}), newSurveyor(t, spcore.SurveyorConfig{Raw: true})
		connect(t, front, upstream, loopback)
		runDevice(t, func(ctx context.Context) error { return spcore.ForwardSurveys(ctx, front, back) })
		upstream = back
	}
	near, far := newRespondent(t, spcore.RespondentConfig{MaxHops: 2}), newRespondent(t, spcore.RespondentConfig{MaxHops: 3})
	connect(t, near, upstream, loopback)
	connect(t, far, upstream, loopback)
	check(t, surveyor.Send([]byte("q")))
	answer(t, far, "q", "a")
	expectReply(t, surveyor, "a")

	kit.Eventually(t, "the survey has arrived", func() bool { return near.Stats().Plain.Received == 1 })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := near.RecvContext(ended)
	is.New(t).Equal(err, context.Canceled) // three hops are too many for it
}

func TestForwardConfirmsEndToEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		sender, front, back, worker := newPush(t, ackedPush), newPull(t, ackedPull), newPush(t, ackedPush), newPull(t, ackedPull)
		connect(t, sender, front, inprocAddress())
		connect(t, back, worker, inprocAddress())
		runDevice(t, func(ctx context.Context) error { return spcore.Forward(ctx, front, back) })

		is.NoErr(sender.SendMessage(t.Context(), &spcore.Message{Header: []byte("h"), Data: []byte("d")}))
		m := recvUnconfirmed(t, worker, 1)[0]
		is.Equal(string(m.Header)+string(m.Data), "hd")
		synctest.Wait()
		is.Equal(sender.Stats().Acknowledged.Acked, uint64(0))
		m.Receipt().Ack()
		is.NoErr(sender.Flush(t.Context()))
	})
}

func TestUncollectedRepliesMakeWayOnceTheyExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		surveyor, respondent := newSurveyor(t, spcore.SurveyorConfig{Options: spcore.Options{MaxQueueBytes: 100}}), newRespondent(t, spcore.RespondentConfig{})
		connect(t, respondent, surveyor, inprocAddress())
		check(t, surveyor.NewContext(time.Second).Send([]byte("forgotten")))
		answer(t, respondent, "forgotten", "fills the queue")
		time.Sleep(2 * time.Second) // on the fake clock
		check(t, surveyor.Send([]byte("next")))
		answer(t, respondent, "next", "finds room")
		expectReply(t, surveyor, "finds room")
	})
}
