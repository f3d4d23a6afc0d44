package source

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var (
	errNotHeld      = errors.New("its source does not have it; it may be from an earlier run of the pipeline")
	errNoLongerKept = errors.New("its sender has no copy, as is the case with plain peers, other protocols than pull, journal.confirm: disk and " +
		"a journal's replay; give this pipeline another dead-letter queue")
)

// handBack serves a dead-letter queue with protocol nack.
func (s *source) handBack(n backchannel.Nack) error {
	from, seq, ok := parsePosition(n.Position)
	if !ok || from.noting(0) != s.stream {
		return errNotHeld
	}
	brokenFor, err := s.window.nack(seq, n.Reason)
	if err != nil || brokenFor == 0 {
		return err
	}
	// The dead-letter queue keeps the pipeline from failing, and some destinations connect only when they start.
	trouble := fmt.Sprintf("every write has failed for %s, so the destination may have lost its connection for good", brokenFor.Round(time.Second))
	if n.Restarts {
		s.pull.fail(fmt.Errorf("%s; failing the pipeline to have Conduit restart it: %s", trouble, spcore.Printable(n.Reason)))
	} else {
		s.log.Error(trouble+"; Conduit's v2 engine restarts no pipeline, so restart this Conduit; "+
			"senders that have other workers now give this one only a record to try from time to time", "cause", spcore.Printable(n.Reason))
	}
	return nil
}

// nack hands the record at seq back to its sender, and returns what health.failed does.
//
// Conduit writes a dead letter only when it is done with all earlier records. They are confirmed
// now, a second before Conduit acks them, which tells the sender that they were not in the same batch.
func (w *window) nack(seq uint64, reason string) (brokenFor time.Duration, err error) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	i := w.slots.Index(func(s slot) bool { return s.seq == seq })
	if i < 0 {
		return 0, errNotHeld
	}
	if s := w.slots.At(i); !s.awaited || s.receipt == (spcore.Receipt{}) {
		return 0, errNoLongerKept
	}
	defer w.changed.Broadcast()
	for range i {
		earlier := w.pop(now)
		if err := w.confirm(&earlier, now); err != nil {
			return 0, err
		}
	}
	s := w.pop(now)
	s.receipt.Nack(reason)
	if s.drop != nil {
		err = s.drop()
	}
	return w.health.failed(reason, s.redelivered, now), err
}

// trouble says for the status that all writes fail, or is empty.
func (w *window) trouble() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.health.broken {
		return ""
	}
	return "every write fails: " + spcore.Printable(w.health.reason)
}

const (
	// brokenAfter is how long all writes must fail before the destination is taken to be broken. It is
	// longer than the tries of a bad record take. brokenAfterLong applies if a restart is unlikely to help.
	brokenAfter, brokenAfterLong = 10 * time.Second, 2 * time.Minute
	// streakGap without a failure ends a streak. A sender tries again sooner than that.
	streakGap = 30 * time.Second
	// maxCauses bounds the causes that health remembers.
	maxCauses = 64
)

// health tells a destination that has lost its connection from one that refuses some records.
type health struct {
	// A streak of failures began at since, or 0 if there is none. The last was at last, for reason.
	since, last time.Time
	reason      string
	broken      bool
	// worked is set if the destination is known to have worked in this run, or no earlier run had the first record that failed.
	worked bool
	// passing has the causes that a success has followed.
	passing map[string]bool
}

// causeOf leaves the digits out of a reason, since they tend to be times, IDs and the record's own values.
func causeOf(reason string) string {
	return strings.Join(strings.FieldsFunc(reason[:min(len(reason), 256)], unicode.IsDigit), "")
}

func (h *health) succeeded() {
	if !h.since.IsZero() {
		if h.passing == nil || len(h.passing) == maxCauses {
			h.passing = make(map[string]bool)
		}
		h.passing[causeOf(h.reason)], h.since, h.broken = true, time.Time{}, false
	}
	h.worked = true
}

// failed returns the length of the streak if that has just become too long, and otherwise 0.
func (h *health) failed(reason string, redelivered bool, now time.Time) time.Duration {
	h.worked = h.worked || h.last.IsZero() && !redelivered
	if h.since.IsZero() || now.Sub(h.last) > streakGap {
		h.since = now
	}
	h.last, h.reason = now, reason
	limit := brokenAfter
	if !h.worked || h.passing[causeOf(reason)] {
		limit = brokenAfterLong // each restart doubles Conduit's wait before the next
	}
	if h.broken || now.Sub(h.since) < limit {
		return 0
	}
	h.broken = true
	return now.Sub(h.since)
}
