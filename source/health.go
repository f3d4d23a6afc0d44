package source

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cause"
)

const (
	// A destination counts as broken when it has failed for so long: with errors that speak of its connection,
	// on several records with no success between, or on a single record.
	lostAfter, failingAfter, stuckOnOneAfter = 10 * time.Second, 30 * time.Second, 2 * time.Minute
	// streakGap without a failure ends a streak. A sender tries again sooner than that.
	streakGap = 30 * time.Second
	// flakyShare is how many successes for each failure show that a connection only drops now and then.
	flakyShare = 16
	// maxRemembered bounds the failed records that health knows.
	maxRemembered = 4096
)

// health tells a destination that has lost its connection for good from one that refuses some records.
type health struct {
	// failedAt has the first failure of each record that has been handed back, by its sender's sequence number.
	failedAt map[uint64]time.Time
	// lost is the streak of errors that speak of the connection. The success of a record that had failed ends
	// it, and no other does, since that may have been filtered out. Any success ends failing.
	lost, failing streak
	reason        string // of the last failure
	// restarted is set if this run began by failing on a record of an earlier one, and has written none of those
	// since. Another restart is then unlikely to help, and each doubles Conduit's wait before the next.
	restarted, begun bool
	broken           bool
}

// streak is a row of failures. Its zero value is none.
type streak struct {
	since, last         time.Time
	failures, successes int
	first               uint64 // the record that began it
	several             bool   // another has failed too
}

// add returns how long the streak has lasted.
func (s *streak) add(sequence uint64, now time.Time) time.Duration {
	if now.Sub(s.last) > streakGap {
		*s = streak{since: now, first: sequence}
	}
	s.last, s.several = now, s.several || sequence != s.first
	s.failures++
	return now.Sub(s.since)
}

func (h *health) succeeded(sequence uint64) {
	h.failing, h.broken = streak{}, h.broken && h.lost.failures > 0
	h.lost.successes++
	if _, failed := h.failedAt[sequence]; failed {
		delete(h.failedAt, sequence)
		h.lost, h.restarted, h.broken = streak{}, false, false
	}
	h.begun = true
}

// failed reports whether the destination has just been found broken.
func (h *health) failed(sequence uint64, redelivered bool, reason string, now time.Time) bool {
	if cause.IsOtherRow(reason) && !cause.IsConnection(reason) { // the target has answered
		h.lost, h.failing, h.broken, h.begun = streak{}, streak{}, false, true
		return false
	}
	h.restarted, h.begun, h.reason = h.restarted || !h.begun && redelivered, true, reason
	if h.failedAt == nil || len(h.failedAt) == maxRemembered {
		h.failedAt = make(map[uint64]time.Time)
	}
	if _, known := h.failedAt[sequence]; !known || sequence == 0 { // an old sender gives no numbers
		h.failedAt[sequence] = now
	}
	failingFor := h.failing.add(sequence, now)
	lost := cause.IsConnection(reason) && h.lost.add(sequence, now) >= lostAfter && h.lost.successes < flakyShare*h.lost.failures
	failing := failingFor >= failingAfter && h.failing.several
	stuck := max(failingFor, now.Sub(h.failedAt[sequence])) >= stuckOnOneAfter
	if h.broken || !stuck && (h.restarted || !lost && !failing) {
		return false
	}
	h.broken = true
	clear(h.failedAt)
	return true
}
