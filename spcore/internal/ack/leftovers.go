package ack

import (
	"cmp"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// maxEnded bounds the links that are remembered for an application that never answers for their messages.
const maxEnded = 1024

// earlier is another link whose unfinished messages a link has to report. It has ended,
// or else it is from the same sender, who may have left it without closing it. Its
// messages up to seq must then be handled first.
type earlier struct {
	link *Inbound
	seq  uint64
	// own is set if that link is from the same sender as this one, or stands for resumed work.
	own bool
}

func (e earlier) done() bool {
	if e.link.ended {
		return !e.link.unfinished()
	}
	return e.link.finished.through() >= e.seq
}

// claimList remembers the claims of a link's messages from when they are handed out until they are finished.
type claimList struct {
	messages []claimed // by seq; it may have finished ones too
	// forgotten is the last message whose claims did not fit, or are not known.
	forgotten uint64
}

type claimed struct {
	seq    uint64
	claims claim.Set
}

// add drops the finished messages only when the list is full, so that this costs little for each.
func (l *claimList) add(seq uint64, claims claim.Set, finished *SeqSet) {
	if n := len(l.messages); n > 0 && l.messages[n-1].seq <= finished.through() {
		l.messages = l.messages[:0]
	} else if n == cap(l.messages) {
		l.messages = slices.DeleteFunc(l.messages, func(m claimed) bool { return finished.has(m.seq) })
		if len(l.messages) > wire.MaxLeftoverClaims {
			l.forgotten, l.messages = l.messages[len(l.messages)-1].seq, nil
		}
		l.messages = slices.Grow(l.messages, len(l.messages))
	}
	l.messages = append(l.messages, claimed{seq, claims})
}

// leftoverClaims returns what the sender has to hold for this worker.
//
// The known keys of another sender's leftovers are listed too, because that may have been this sender under an
// earlier name. Its unknown keys are not, or one long job of a sender that has gone would block all others.
func (in *Inbound) leftoverClaims() []claim.Claim {
	everyKey, union := []claim.Claim{{Key: claim.EveryKey}}, make(claim.Union)
	for _, e := range in.earlier {
		from := e.link
		mayBeOwn := e.own || from.hello.Name == "" && in.hello.Name == ""
		if mayBeOwn && (!from.ended || from.claims.forgotten > from.finished.through()) {
			return everyKey
		}
		for _, m := range from.claims.messages {
			if !from.finished.has(m.seq) && (mayBeOwn || !m.claims.IsAll()) {
				union.Add(m.claims)
			}
			if len(union) > wire.MaxLeftoverClaims {
				return everyKey
			}
		}
	}
	claims := make([]claim.Claim, 0, len(union))
	for key, shared := range union {
		claims = append(claims, claim.Claim{Key: key, Shared: shared})
	}
	slices.SortFunc(claims, func(a, b claim.Claim) int { return cmp.Compare(a.Key, b.Key) })
	return claims
}

// hasLeftovers is [wire.Status.Leftover]. A sender that gets no list of claims has to hear of all.
func (in *Inbound) hasLeftovers() bool {
	return slices.ContainsFunc(in.earlier, func(e earlier) bool { return e.own || !in.hello.Claims })
}

// noteEarlier lists, for a new link, the others that it has to report.
func (in *Inbound) noteEarlier() {
	r := in.receiver
	for _, other := range r.ended {
		resumed := other.link == nil
		in.earlier = append(in.earlier, earlier{link: other, own: resumed || other.hasSenderOf(in)})
	}
	for _, other := range r.links {
		e := earlier{link: other, seq: other.arrived, own: true}
		if other.hasSenderOf(in) && (in.hello.Claims || other.hello.Instance != in.hello.Instance) && !e.done() {
			in.earlier = append(in.earlier, e)
		}
	}
	in.listDue = len(in.earlier) > 0
	r.reviewOnFinish = r.reviewOnFinish || in.listDue
}

// review forgets the earlier links that are done, and has each link send its status if that has changed.
// While there are earlier links, it is called for each message that is finished.
func (r *Receiver) review() {
	r.ended = slices.DeleteFunc(r.ended, func(in *Inbound) bool { return !in.unfinished() })
	r.ended = r.ended[max(len(r.ended)-maxEnded, 0):]
	r.reviewOnFinish = len(r.ended) > 0
	for _, in := range r.links {
		before := len(in.earlier)
		in.earlier = slices.DeleteFunc(in.earlier, earlier.done)
		in.listDue = in.listDue || len(in.earlier) < before
		r.reviewOnFinish = r.reviewOnFinish || len(in.earlier) > 0
		if in.hello.Tracked() && (in.listDue || in.status() != in.sentStatus || in.sentCredit.Messages == 0) {
			in.flush()
		}
	}
}
