package relay

import (
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"
)

func TestTheSlowestDestinationCountsUntilItFallsSilent(t *testing.T) {
	board := Board(filepath.Join(t.TempDir(), "board"))
	synctest.Test(t, func(t *testing.T) {
		is, start := is.New(t), time.Now()
		_, ok := board.Read(start)
		is.True(!ok)

		is.NoErr(board.Post("slow", Progress{Through: start.Add(-time.Hour), Backlog: true}))
		time.Sleep(Silence) // on the fake clock
		is.NoErr(board.Post("quick", Progress{Through: time.Now()}))
		progress, _ := board.Read(start)
		is.True(progress.Through.Equal(time.Now()) && !progress.Backlog)
		progress, _ = board.Read(time.Now()) // a source that has just opened gives it time
		is.True(progress.Through.Equal(start.Add(-time.Hour)) && progress.Backlog)

		board.Withdraw("slow")
		board.Withdraw("quick")
		_, ok = board.Read(time.Now())
		is.True(!ok)
	})
}

func TestConnectorsOfOnePipelineShareABoard(t *testing.T) {
	is.New(t).True(BoardOf("p:in") == BoardOf("p:out") && BoardOf("p:in") != BoardOf("q:in"))
}
