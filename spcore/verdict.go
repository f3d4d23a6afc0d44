package spcore

import (
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
)

// Failure is what [PushConfig.Judge] is told of a message that has failed.
type Failure struct {
	// Tag is the message's, and Reason is the peer's text.
	Tag    uint64
	Reason string
	// Redelivered is set if a peer may have handled the message before this try.
	Redelivered bool
}

// Verdict is what the application reads from a [Failure]. The last two take effect
// only once the message has failed with no other beside it, so not for its batch.
type Verdict int

const (
	// VerdictNone leaves the failure to the rules of [PushConfig.OutageTimeout].
	VerdictNone = Verdict(route.NoVerdict)
	// VerdictOutage blames the peer's target, whatever else succeeds.
	VerdictOutage = Verdict(route.TargetDown)
	// VerdictObsolete gives the message up with a [*RejectedError], without further tries.
	VerdictObsolete = Verdict(route.Obsolete)
	// VerdictPostpone lets the later messages that wait for this one go first. It then counts
	// as the newest, and has a new [Message.Sequence]. Its failures count as usual.
	VerdictPostpone = Verdict(route.Postpone)
)

func (s *PushSocket) judge(m *outbox.Message, reason string) route.Verdict {
	if s.cfg.Judge == nil || s.cfg.OutageTimeout == 0 {
		return route.NoVerdict
	}
	return route.Verdict(s.cfg.Judge(Failure{Tag: m.Tag, Reason: reason, Redelivered: m.Redelivered}))
}

// obsoleteError marks a rejection that the application has asked for, and needs no warning of.
type obsoleteError struct{ error }

func (e obsoleteError) Unwrap() error { return e.error }
