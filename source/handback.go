package source

import (
	"errors"
	"fmt"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

var (
	errNotHeld      = errors.New("its source does not have it; it may be from an earlier run of the pipeline")
	errNoLongerKept = errors.New("its sender has no copy, as is the case with plain peers, other protocols than pull and journal.confirm: disk; " +
		"give this pipeline another dead-letter queue")
)

// handBack serves a dead-letter queue with protocol nack.
func (s *source) handBack(n backchannel.Nack) error {
	from, seq, ok := parsePosition(n.Position)
	if !ok || from.noting(0) != s.stream {
		return errNotHeld
	}
	broken, err := s.window.nack(seq, n.Reason)
	if err != nil || !broken {
		return err
	}
	// The dead-letter queue keeps the pipeline from failing, and some destinations connect only when they start.
	const trouble = "writes keep failing, so the destination may have lost its connection for good"
	if n.Restarts {
		s.pull.fail(fmt.Errorf("%s; failing the pipeline to have Conduit restart it: %s", trouble, spcore.Printable(n.Reason)))
	} else {
		s.log.Error(trouble+"; Conduit's v2 engine restarts no pipeline, so restart this Conduit if it has; "+
			"senders that have other workers now give this one only a record to try from time to time", "cause", spcore.Printable(n.Reason))
	}
	return nil
}

// nack hands the record at seq back to its sender, and returns what health.failed does.
//
// Conduit writes a dead letter only when it is done with all earlier records. They are confirmed
// now, a second before Conduit acks them, which tells the sender that they were not in the same batch.
func (w *window) nack(seq uint64, reason string) (broken bool, err error) {
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	i := w.slots.Index(func(s slot) bool { return s.seq == seq })
	if i < 0 {
		return false, errNotHeld
	}
	if s := w.slots.At(i); !s.senderHasCopy {
		return false, errNoLongerKept
	}
	defer w.changed.Broadcast()
	for range i {
		earlier := w.pop(now)
		if err := w.confirm(&earlier, now); err != nil {
			return false, err
		}
	}
	s := w.pop(now)
	s.receipt.Nack(reason) // a replayed record has no receipt, and its sender is already sending it again
	if s.drop != nil {
		err = s.drop()
	}
	return w.health.failed(s.sequence, s.redelivered, reason, now), err
}

// trouble says for the status that the destination seems broken, or is empty.
func (w *window) trouble() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.health.broken {
		return ""
	}
	return "writes keep failing: " + spcore.Printable(w.health.reason)
}
