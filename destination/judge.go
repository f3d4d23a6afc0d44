package destination

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cause"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// stuckAfter is how often a record may fail on another row before that is more than a repeat's passing trouble.
const stuckAfter = 3

// judge tells a PUSH socket what the failures of records mean. It is safe for concurrent use.
//
// In a table with constraints a repeat can fail: "insert 1 with x" does once "delete 1; insert 2 with x" is written.
// If a later change of its row is under way, that replaces it, and it is obsolete. If none is, it is the row as the
// source has it now. It then fits once the later changes of other rows are written, and so is postponed behind them.
// Since a restarted sender cannot know which records are repeats, it goes by the target's error.
type judge struct {
	log    *slog.Logger
	ledger *ledger.Ledger
	// constrained is set if the settings say that the target is a table.
	constrained bool
	// ordered is set unless the routing is roundRobin.
	ordered bool

	// obsolete counts the records that were passed over.
	obsolete atomic.Uint64

	mu     sync.Mutex
	sent   sentRows
	failed map[uint64]failedRecord

	// These are about the failures since failed was last empty. early is set if a record failed before an
	// earlier one was finished, and explained if something else than order is a likely cause.
	early, explained      bool
	advised               bool
	obsoleteLog, stuckLog reminder

	cascades cascadeWatch
}

type failedRecord struct {
	// repeat is set if it had been sent before it first failed. otherRow and obsolete are about its last failure.
	repeat, otherRow, obsolete bool
	failures                   int
}

// newJudge is told whether the sender is known never to have run before.
func newJudge(c *config, l *ledger.Ledger, log *slog.Logger, firstRun bool) *judge {
	j := &judge{
		log: log, ledger: l, constrained: c.constrained(), ordered: c.routing != spcore.RouteRoundRobin,
		failed:   make(map[uint64]failedRecord),
		cascades: newCascadeWatch(c, describer(l), log, firstRun),
	}
	j.sent.records.SetBaseCap(forwardBatch)
	return j
}

// sending is called before m goes to the socket. Either that or its refusal of m must lead to settled.
func (j *judge) sending(m *spcore.Message) {
	key, claims := m.Key, m.Claims()
	if len(claims) > 0 {
		key = claims[0].Key
	}
	exact, operation := header.Peek(m.Header)
	r := sentRecord{key: exact, deletes: operation == opencdc.OperationDelete, waits: slices.ContainsFunc(claims, func(c spcore.Claim) bool { return c.Waits })}
	if j.ordered {
		r.row = journal.HashRow(key)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sent.add(m.Tag, r)
	j.cascades.sending(m, r)
}

// replaced is called with mu held. Without the settings only a delete is sure to replace a record.
func (j *judge) replaced(tag uint64) bool {
	r, ok := j.sent.successor(tag)
	return ok && r.key.Equal(j.sent.get(tag).key) && (j.constrained || r.deletes)
}

// mayPostpone is called with mu held. No record may get behind a later one of its row, or behind a cascade that waits for it.
func (j *judge) mayPostpone(tag uint64) bool {
	_, later := j.sent.successor(tag)
	r := j.sent.get(tag)
	return r.row != 0 && !later && !r.waits
}

// verdict is the socket's Judge.
func (j *judge) verdict(f spcore.Failure) spcore.Verdict {
	j.mu.Lock()
	defer j.mu.Unlock()
	failure, again := j.failed[f.Tag]
	if !again {
		failure.repeat = f.Redelivered
	}
	lost, oldest := cause.IsConnection(f.Reason), j.ledger.IsOldest(f.Tag)
	failure.otherRow = !lost && cause.IsOtherRow(f.Reason)
	failure.obsolete = failure.otherRow && j.replaced(f.Tag)
	failure.failures++
	j.failed[f.Tag] = failure
	if j.stuckLog.due(time.Now(), j.constrained && failure.otherRow && !failure.obsolete && oldest && failure.failures > stuckAfter) {
		j.log.Warn("a record keeps failing on a unique index or a foreign key, though it is in order; the target may lack its parent, as during a "+
			"snapshot, or another row there has its value; if repeats have left rows with each other's values, give those rows unused ones at the target",
			"record", describer(j.ledger)(f.Tag), "cause", spcore.Printable(f.Reason))
	}
	j.early, j.explained = j.early || !oldest, j.explained || lost || oldest && again

	switch {
	case lost:
		return spcore.VerdictOutage
	case failure.obsolete:
		return spcore.VerdictObsolete
	case failure.otherRow && j.constrained && j.mayPostpone(f.Tag):
		return spcore.VerdictPostpone
	}
	return spcore.VerdictNone
}

// settled returns the record's outcome, which is err unless the record is obsolete.
func (j *judge) settled(tag uint64, err error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if failure, ok := j.failed[tag]; ok {
		delete(j.failed, tag)
		err = j.afterFailures(tag, failure, err)
	}
	j.sent.settle(tag)
	return err
}

func (j *judge) afterFailures(tag uint64, failure failedRecord, err error) error {
	if rejected, ok := errors.AsType[*spcore.RejectedError](err); ok {
		if failure.obsolete || j.constrained && failure.repeat && j.replaced(tag) {
			err = nil
			j.obsolete.Add(1)
			if j.obsoleteLog.due(time.Now(), true) {
				j.log.Info("a record has failed that a later change of its row replaces, so it is passed over; status counts such records as obsolete",
					"record", describer(j.ledger)(tag), "cause", rejected.Reason)
			}
		}
		if r := j.sent.get(tag); r.waits && !r.deletes && (err != nil || j.sent.deleteWaitsAfter(tag)) {
			j.cascades.moveFailed(tag, rejected.Reason)
		}
	}
	j.explained = j.explained || err != nil
	if err == nil && j.early && (failure.otherRow || len(j.failed) == 0 && !j.explained) && !j.constrained && !j.advised {
		j.advised = true
		j.log.Warn("a record failed and then went through once others were written; if the target has foreign keys or unique indexes, " +
			"set routing.catalog to its URL, or list them in routing.constraints, since a cascade can otherwise lose rows unseen")
	}
	if len(j.failed) == 0 {
		j.early, j.explained = false, false
	}
	return err
}
