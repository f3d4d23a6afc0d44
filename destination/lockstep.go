package destination

import (
	"sync/atomic"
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
	// quickRounds in a row, each within quickRound, show peers that confirm promptly.
	quickRounds = 2
	quickRound  = slowRound / 2
)

// lockstep recognizes a pipeline that has more to send, and is held to one small
// batch for each ack of a worker: one under the v2 engine, or with a builtin.
type lockstep struct {
	lastWrite time.Time
	lastBatch int
	rounds    int
	quick     atomic.Int64 // rounds in a row
}

// observe is called as each batch comes. It returns true once, when lockstep is beyond doubt.
func (s *lockstep) observe(l *ledger.Ledger, batch int) bool {
	now, settled, settledAt := time.Now(), l.Unsettled() == 0, l.Progress()
	if settled && s.lastBatch > 0 && settledAt.Sub(s.lastWrite) < quickRound {
		s.quick.Add(1)
	} else {
		s.quick.Store(0)
	}
	if s.rounds >= lockstepRounds || settled && s.lastBatch < smallBatch && now.Sub(s.lastWrite) >= slowRound && now.Sub(settledAt) < promptBatch {
		s.rounds++
	} else {
		s.rounds = 0
	}
	s.lastWrite, s.lastBatch = now, batch
	return s.rounds == lockstepRounds
}

// confirmsPromptly reports whether the peers have shown that a batch costs no second here.
func (s *lockstep) confirmsPromptly() bool { return s.quick.Load() >= quickRounds }
