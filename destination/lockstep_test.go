package destination

import (
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/relay"
)

func TestLockstepIsPostedUnlessPeersConfirmAtOnce(t *testing.T) {
	board := relay.Board(filepath.Join(t.TempDir(), "board"))
	synctest.Test(t, func(t *testing.T) {
		is, l, s := is.New(t), ledger.New(), lockstep{board: board}
		postedAfterRoundsOf := func(wait time.Duration) bool {
			for range quickRounds + 1 {
				s.observe(l, 1)
				tag := l.Add(nil, "")
				time.Sleep(wait) // on the fake clock
				l.Settle(tag, nil)
			}
			s.post(true, true)
			now, _ := board.Lockstep()
			return now
		}
		is.True(postedAfterRoundsOf(time.Second))
		is.True(!postedAfterRoundsOf(time.Millisecond))
		is.True(postedAfterRoundsOf(time.Second))

		time.Sleep(relay.LockstepLasts)
		s.post(true, false)
		now, possible := board.Lockstep()
		is.True(!now && possible) // no records reach it
		s.post(false, false)
		_, possible = board.Lockstep()
		is.True(!possible)
	})
}
