package destination

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cause"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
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

	// deletes has the claims of the deletes among the first records, which may be repeats from an earlier run.
	deletes map[string]bool
	first   uint64 // how many those are
}

type failedRecord struct {
	// repeat is set if it had been sent before it first failed. otherRow and obsolete are about its last failure.
	repeat, otherRow, obsolete bool
	failures                   int
}

func newJudge(c *config, l *ledger.Ledger, log *slog.Logger) *judge {
	return &judge{
		log: log, ledger: l, constrained: c.constrained(), ordered: c.routing != spcore.RouteRoundRobin,
		failed:  make(map[uint64]failedRecord),
		deletes: make(map[string]bool), first: 2 * uint64(c.MaxInFlight),
	}
}

// sending is called before m goes to the socket. Either that or its refusal of m must lead to settled.
func (j *judge) sending(m *spcore.Message) {
	key, claims := m.Key, m.Claims()
	if len(claims) > 0 {
		key = claims[0].Key
	}
	r := sentRecord{deletes: m.Ordered && len(m.Data) == 0, waits: slices.ContainsFunc(claims, func(c spcore.Claim) bool { return c.Waits })}
	if j.ordered {
		r.row = journal.HashRow(key)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sent.add(m.Tag, r)
	if j.constrained && j.deletes != nil {
		j.checkFirst(m)
	}
}

// checkFirst warns of the one loss that order cannot prevent. A parent is deleted and made again, and a row
// is moved to it. If all that is repeated, the delete takes the row's children, which no record brings back.
func (j *judge) checkFirst(m *spcore.Message) {
	for _, c := range m.Claims() {
		if len(m.Data) == 0 && !c.Shared {
			j.deletes[string(c.Key)] = true
		} else if c.Waits && j.deletes[string(c.Key)] {
			j.log.Warn("soon after this start a row moves to a parent that was deleted and made again; if the sender was killed and these records "+
				"are repeats, the delete's cascade takes the row's children, so compare their table with the source's", "record", describer(j.ledger)(m.Tag))
			j.first = 0
		}
	}
	if m.Tag >= j.first {
		j.deletes = nil
	}
}

// replaced is called with mu held. Without the settings only a delete is sure to replace a record.
func (j *judge) replaced(tag uint64) bool {
	r, ok := j.sent.replacement(tag)
	return ok && (j.constrained || r.deletes)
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

	switch r := j.sent.get(f.Tag); {
	case lost:
		return spcore.VerdictOutage
	case failure.obsolete:
		return spcore.VerdictObsolete
	case failure.otherRow && j.constrained && r.row != 0 && !r.waits:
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
		if r := j.sent.get(tag); r.waits && !r.deletes {
			j.log.Warn("a row could not be moved to another parent; if its old parent is deleted next, the target's cascade takes the row's "+
				"children with it, so compare their table with the source's", "record", describer(j.ledger)(tag), "cause", rejected.Reason)
		}
		if failure.obsolete || j.constrained && failure.repeat && j.replaced(tag) {
			err = nil
			j.obsolete.Add(1)
			if j.obsoleteLog.due(time.Now(), true) {
				j.log.Info("a record has failed that a later change of its row replaces, so it is passed over; status counts such records as obsolete",
					"record", describer(j.ledger)(tag), "cause", rejected.Reason)
			}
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
