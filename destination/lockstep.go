package destination

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
)

const (
	// A round is a batch of fewer than smallBatch records that took slowRound or
	// longer, and that the next followed within promptBatch.
	smallBatch  = 500
	slowRound   = 500 * time.Millisecond
	promptBatch = 50 * time.Millisecond
	// lockstepRounds in a row are no coincidence.
	lockstepRounds = 4
)

// lockstep recognizes a pipeline that has more to send, and is held to one small
// batch for each ack of a worker: one under the v2 engine, or with a builtin.
type lockstep struct {
	lastWrite time.Time
	lastBatch int
	rounds    int
}

// observe is called as each batch comes, and returns true at most once.
func (s *lockstep) observe(l *ledger.Ledger, batch int) bool {
	if s.rounds == lockstepRounds {
		return false
	}
	now := time.Now()
	if s.lastBatch < smallBatch && now.Sub(s.lastWrite) >= slowRound && l.Unsettled() == 0 && now.Sub(l.Progress()) < promptBatch {
		s.rounds++
	} else {
		s.rounds = 0
	}
	s.lastWrite, s.lastBatch = now, batch
	return s.rounds == lockstepRounds
}
