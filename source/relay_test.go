package source

import (
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// testRelay is a relay that is not on the back channel, and whose receipts do nothing.
type testRelay struct {
	*relay
	log *kit.Log
}

func newTestRelay(t *testing.T, expected byte) testRelay {
	log := kit.NewLog(t)
	r := &relay{log: log.Logger(), lockstep: func(bool, bool) {}, resume: func() receipt { return receipt{link: 99} }}
	t.Cleanup(r.expect(expected))
	return testRelay{r, log}
}

// answer has a journal answer a new question, and returns how many receipts are still kept.
func (r testRelay) answer(id string, written, delivered uint64) int {
	r.Reported(backchannel.Report{ID: id, Round: r.NextRound(), Journal: true, Written: written, Delivered: delivered})
	return len(r.kept)
}

func TestARecordIsFinishedWhenEveryJournalHasDeliveredWhatItHadAfterTheAck(t *testing.T) {
	is, r := is.New(t), newTestRelay(t, 0)
	is.True(!r.keep(receipt{}))
	r.answer("a", 0, 0)
	r.answer("b", 0, 0)
	early := r.NextRound()
	is.True(r.keep(receipt{link: 1}))
	for _, id := range []string{"a", "b"} { // these answers may have been given before the record came
		r.Reported(backchannel.Report{ID: id, Round: early, Journal: true})
	}
	is.Equal(len(r.kept), 1)
	is.Equal(r.answer("a", 5, 4), 1)
	is.Equal(r.answer("b", 7, 7), 1)
	is.True(r.keep(receipt{link: 1}))
	is.Equal(r.answer("a", 9, 5), 1) // the first is finished, although the journal is never empty
	is.Equal(r.answer("a", 9, 9), 1)
	is.Equal(r.answer("b", 7, 7), 0) // a filter has kept the second from this one
	is.Equal(r.knownJournals(), byte(2))
}

func TestARestartedSourceHasLeftoversUntilEveryJournalHasDeliveredItsOwn(t *testing.T) {
	is, r := is.New(t), newTestRelay(t, 2)
	is.Equal(r.answer("a", 3, 3), 1)
	is.Equal(r.knownJournals(), byte(2))
	is.Equal(r.answer("b", 8, 2), 1)
	is.Equal(r.answer("b", 20, 8), 0)
	is.Equal(r.log.Count("WARN"), 0)
}

func TestAJournalThatDoesNotReportIsNotAwaitedForEver(t *testing.T) {
	for expected, warnings := range map[byte]int{1: 1, unknownJournals: 0} {
		synctest.Test(t, func(t *testing.T) {
			is, r := is.New(t), newTestRelay(t, expected)
			is.True(r.keep(receipt{link: 1}))
			r.acked.Store(true)
			time.Sleep(backchannel.MaxWait) // on the fake clock
			synctest.Wait()
			is.True(len(r.kept) == 0 && !r.keep(receipt{}) && r.knownJournals() == 0)
			is.Equal(r.log.Count("has not reported"), warnings)
		})
	}
}

func TestLeftoversThatNobodyExpectedAreAnnouncedLateWithAWarning(t *testing.T) {
	is, r := is.New(t), newTestRelay(t, 0)
	is.Equal(r.knownJournals(), byte(unknownJournals))
	r.Reported(backchannel.Report{ID: "a", Journal: true, Written: 2, Leftovers: true})
	is.Equal(len(r.kept), 1)
	is.Equal(r.log.Count("hear of that late"), 1)
	is.Equal(r.answer("a", 2, 2), 0)
}

func TestANoteThatCouldNotBeStoredIsTriedAgain(t *testing.T) {
	is, r := is.New(t), newTestRelay(t, 0)
	tries := 0
	r.store = func(byte) error {
		if tries++; tries < 3 {
			return syscall.ENOSPC
		}
		return nil
	}
	for range 5 {
		r.answer("a", 1, 0)
	}
	is.Equal(tries, 3)
	is.Equal(r.log.Count("cannot note"), 1)
}
