package destination

import (
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/relay"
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

	board  relay.Board
	posted bool
}

// observe is called as each batch comes, and returns true at most once.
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

// post keeps the pipeline's sp sources, if it has any, informed. They are told
// of lockstep for as long as it is possible, and not once it is proved: each small
// batch that they had handed over by then would cost a second. The post is
// renewed only while busy, since a filter may keep all records from this destination.
func (s *lockstep) post(possible, busy bool) {
	possible = possible && s.quick.Load() < quickRounds
	switch {
	case possible && (busy || !s.posted):
		_ = s.board.PostLockstep() // the warning of small batches names the remedy
	case !possible && s.posted:
		s.board.WithdrawLockstep()
	}
	s.posted = possible
}

// postLockstep is called by Open, and then only by watch.
func (d *destination) postLockstep() {
	d.lockstep.post(d.journal == nil && d.server.Overlapped != nil && !d.server.Overlapped(), d.ledger.Unsettled() > 0)
}
