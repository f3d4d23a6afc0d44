package backchannel

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/matryer/is"
	"go.uber.org/goleak"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// dialEnv has the test binary send a report to the address that it names, and print whether it was asked for more.
const dialEnv = "SP_TEST_BACKCHANNEL"

func TestMain(m *testing.M) {
	if address := os.Getenv(dialEnv); address != "" {
		conn, err := net.Dial("unix", address)
		if err != nil {
			fmt.Print(err)
			return
		}
		fmt.Fprintln(conn, `{"id": "other"}`)
		n, _ := conn.Read(make([]byte, 1))
		fmt.Print("asked: ", n > 0)
		return
	}
	goleak.VerifyTestMain(m, goleak.IgnoreCurrent())
}

// recorder is a source that notes the round of the last report.
type recorder struct{ asked, answered, reports atomic.Uint64 }

func (r *recorder) NextRound() uint64 { return r.asked.Add(1) }

func (r *recorder) Reported(report Report) {
	r.answered.Store(report.Round)
	r.reports.Add(1)
}

// Nacked takes back the records that failed for the reason "bad".
func (*recorder) Nacked(n Nack) error {
	if n.Reason != "bad" {
		return errors.New("not mine")
	}
	return nil
}

func TestANackSucceedsOnlyIfItsSourceHasTakenIt(t *testing.T) {
	is, name, nacker := is.New(t), newName(), new(Nacker)
	defer nacker.Close()
	position := fmt.Appendf(nil, "sp1:%x%020x:1", name, 0)
	fails := func(n Nack, text string) {
		t.Helper()
		err := nacker.Nack(t.Context(), n)
		is.True(err != nil && strings.Contains(err.Error(), text))
	}
	for range 2 {
		fails(Nack{Position: position, Reason: "bad"}, "does not answer")
		stop := Serve(new(recorder), slog.Default(), name)
		is.NoErr(nacker.Nack(t.Context(), Nack{Position: position, Reason: "bad"}))
		fails(Nack{Position: position}, "not mine")
		fails(Nack{Position: []byte("7"), Reason: "bad"}, "not from an sp source")
		stop()
	}
}

func newName() (name Name) {
	_, _ = rand.Read(name[:])
	return name
}

// startReporting returns the result of the first try.
func startReporting(t *testing.T, name Name) error {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	tried := make(chan error, 1)
	running.Go(func() {
		ReportTo(t.Context(), name, func() Report { return Report{ID: "d"} }, func(err error) { tried <- err })
	})
	return <-tried
}

func TestTheFirstReportIsTakenBeforeTheDestinationGoesOn(t *testing.T) {
	is, name, source := is.New(t), newName(), new(recorder)
	defer Serve(source, slog.Default(), name)()
	is.NoErr(startReporting(t, name))
	is.True(source.reports.Load() > 0)
	kit.Eventually(t, "later rounds are answered", func() bool { return source.answered.Load() >= 2 })
}

func TestADestinationFindsASourceThatStartsLaterAndOneThatTakesOver(t *testing.T) {
	is, name, log := is.New(t), newName(), kit.NewLog(t)
	is.True(startReporting(t, name) != nil)
	first, second := new(recorder), new(recorder)
	stopFirst := Serve(first, log.Logger(), name)
	kit.Eventually(t, "the first source has a report", func() bool { return first.reports.Load() > 0 })
	Serve(second, log.Logger(), name)()
	is.Equal(log.Count("cannot listen"), 1)
	stopFirst()
	defer Serve(second, log.Logger(), newName(), name)()
	kit.Eventually(t, "the second source has a report", func() bool { return second.reports.Load() > 0 })
}

func TestAnotherConduitsSourceOfTheSameNameIsNotReached(t *testing.T) {
	name := newName()
	defer Serve(new(recorder), slog.Default(), name)()
	t.Setenv(pconnutils.EnvConduitConnectorUtilitiesGRPCTarget, "set") // this process is now a plugin of its parent
	is.New(t).True(startReporting(t, name) != nil)
}

func TestOnlyThePositionsOfAnSPSourceHaveAName(t *testing.T) {
	const id = "000102030405060708090a0b0c0d0e0f"
	for position, want := range map[string]bool{
		"sp1:" + id + ":1": true, "spj1:" + id + ":1": true,
		"": false, "sp1:": false, "sp1:0001:1": false, "sp2:" + id + ":1": false, "sp1:x" + id[1:] + ":1": false,
	} {
		if name, ok := NameOf([]byte(position)); ok != want || ok && name != (Name{0, 1, 2, 3, 4, 5}) {
			t.Errorf("NameOf(%q) = %x, %t", position, name, ok)
		}
	}
}
